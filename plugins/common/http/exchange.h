/* One request and its answer, as a server's handler sees them. Functions that wait say so. */
#pragma once

#include <netinet/in.h>
#include <sys/types.h>

#include "plugins/common/http/headers.h"

/* How the bodies have moved so far. Times are on clock_now(), and 0 until they have come. */
struct exchange_progress {
    double began_at;
    double received_at; /* the latest bytes of the request's body */
    double replied_at;  /* the first bytes of the answer's body, or else its head */
    uint64_t received, sent;
    double client_seconds; /* spent waiting for the client */
};

struct exchange {
    char *method;
    char *target; /* the path and query, as sent */
    struct headers headers;
    int64_t length; /* of the body: 0 if there is none, LENGTH_UNKNOWN if it is chunked */
    bool secure;
    const char *peer; /* the client's address */
    struct exchange_progress progress;
};

/*
 * Waits for more of the request's body; the first call sends "100 Continue" if the client wants it.
 * Returns how many bytes are at `*bytes`, valid until the next call, or 0 at the end. -EPIPE if the
 * client has gone or is too slow.
 */
ssize_t exchange_read(struct exchange *exchange, const char **bytes);

/*
 * Answers with a copy of `body`. `headers` may be NULL; those about framing are left out. What the
 * handler has not read of the request is dropped, which may wait.
 */
void exchange_reply(struct exchange *exchange, int status, const struct headers *headers,
                    const void *body, size_t length);

/*
 * The same for a body of `length` bytes or LENGTH_UNKNOWN, to follow through exchange_write(), or
 * for HEAD not at all. Unless exchange_end() is called, the client sees it broken off.
 */
void exchange_start_reply(struct exchange *exchange, int status, const struct headers *headers,
                          int64_t length);
/* Waits until the bytes have been taken. -EPIPE if the client has gone. */
int exchange_write(struct exchange *exchange, const void *bytes, size_t length);
void exchange_end(struct exchange *exchange);

/* Whether a header is about one connection or the framing of one message, and so not passed on. */
bool header_is_hop_by_hop(const char *name);
/* "Not Found" for 404. */
const char *status_reason(int status);
