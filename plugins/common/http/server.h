/*
 * An HTTP/1.1 server on this thread's loop, through libmicrohttpd. Each request is handled by a
 * task of its own (see loop.h), which streams both bodies through exchange.h. Requests that are
 * oversized, malformed, ambiguous in length or very slow never reach the handler.
 */
#pragma once

#include "plugins/common/http/exchange.h"

struct server_options {
    const char *certificate; /* PEM text; with it and `key` the server speaks HTTPS only */
    const char *key;
    double client_timeout; /* the longest that a client may stay silent */
    unsigned max_connections;
    void (*handle)(struct exchange *exchange, void *argument);
    void *argument;
};

struct server;

/* Listens on "HOST:PORT" or "[V6]:PORT". Returns the socket, or an error. */
int server_listen(const char *address);

/* Serves on a duplicate of `listener`, so that a second server can take over from this one. */
int server_start(int listener, const struct server_options *options, struct server **server);

/* Accepts no more connections, and closes each that it has after its next answer. */
void server_retire(struct server *server);
unsigned server_requests(const struct server *server);
unsigned server_connections(const struct server *server);

/* Breaks every connection, waits for the handlers to return, and frees it. Accepts NULL. */
void server_stop(struct server *server);
