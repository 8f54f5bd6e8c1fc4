/* What server.c and exchange.c share: an exchange as libmicrohttpd's callbacks see it. Private. */
#pragma once

#include <microhttpd.h>
#include <sys/queue.h>

#include "core/base/buffer.h"
#include "plugins/common/http/loop.h"
#include "plugins/common/http/server.h"

struct server {
    struct MHD_Daemon *daemon;
    struct server_options options;
    struct watcher watcher;
    struct timer timer;
    unsigned requests, connections;
    bool retired;
    LIST_HEAD(, link) links; /* every connection */
};

enum stage {
    STAGE_HEAD,     /* no byte of the body has been asked for; an answer may come now */
    STAGE_BODY,     /* the body is arriving; libmicrohttpd takes no answer until it has ended */
    STAGE_RECEIVED, /* an answer may come now */
    STAGE_ANSWERED,
};

/* It is freed when both the handler and libmicrohttpd are done with it. */
struct session {
    struct exchange exchange; /* first, so that a pointer to it is one to the session */
    struct server *server;
    struct MHD_Connection *connection; /* NULL once libmicrohttpd is done */
    struct task *task;                 /* NULL before and after the handler runs */
    char peer[INET6_ADDRSTRLEN];
    enum stage stage;
    bool checked, started, suspended;

    bool body_wanted;
    bool body_left;              /* it was answered with the body unread */
    struct buffer arrived, lent; /* the handler reads one while the other fills */
    double allowance;            /* how long the handler may still wait for the client */

    const char *offered; /* of the answer's body */
    size_t offered_length;
    bool ended;
};

void session_suspend(struct session *session);
void session_resume(struct session *session);
/* libmicrohttpd's access handler, for a session whose handler has been started. */
enum MHD_Result session_receive(struct session *session, const char *bytes, size_t *length);
/* Queues a whole answer, at a stage that allows it. */
void session_reply(struct session *session, int status, const struct headers *headers,
                   const void *body, size_t length);
