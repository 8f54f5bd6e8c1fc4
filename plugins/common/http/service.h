/*
 * A small HTTP service whose handlers may block: each connection has a thread, and both bodies are
 * held whole. For metrics, the dashboard and Docker's plugin calls. Bulk data goes through
 * server.h.
 */
#pragma once

#include <stdbool.h>

#include "core/base/buffer.h"

enum {
    SERVICE_BODY_MAX = 64 << 10
};

struct service_call {
    const char *method;
    const char *path;
    const char *host; /* the Host header, or NULL */
    struct buffer body;
    bool body_too_large; /* then `body` is only its start */

    unsigned status;  /* 200 unless the handler changes it */
    const char *type; /* plain text unless the handler changes it */
    struct buffer reply;
};

struct service;

/* Takes over `listener`, a listening socket, whatever the result. */
int service_start(int listener, void (*handle)(struct service_call *call, void *context),
                  void *context, struct service **service);
/* Waits for calls under way. */
void service_stop(struct service *service);
DEFINE_AUTO(service, service_stop)

/* For read-only services: answers 405 and returns false unless the method is GET or HEAD. */
bool service_require_get(struct service_call *call);
/* Sets the status, and a line of text as the reply. */
void service_refuse(struct service_call *call, unsigned status, const char *why);
