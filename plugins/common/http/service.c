/* libmicrohttpd with a thread for each connection. */
#include "plugins/common/http/service.h"

#include <microhttpd.h>

#include "core/base/text.h"

enum {
    CONNECTIONS_MAX = 256,
    IDLE_SECONDS = 60,
};

struct service {
    struct MHD_Daemon *server;
    void (*handle)(struct service_call *call, void *context);
    void *context;
};

static enum MHD_Result respond(struct MHD_Connection *connection, const struct service_call *call)
{
    struct MHD_Response *response = MHD_create_response_from_buffer(
        call->reply.length, (void *)buffer_text(&call->reply), MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", call->type);
    MHD_add_response_header(response, "Cache-Control", "no-store");
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Content-Security-Policy",
                            "default-src 'self'; base-uri 'none'; frame-ancestors 'none'");
    enum MHD_Result queued = MHD_queue_response(connection, call->status, response);
    MHD_destroy_response(response);
    return queued;
}

static enum MHD_Result on_request(void *argument, struct MHD_Connection *connection,
                                  const char *url, const char *method, const char *version,
                                  const char *data, size_t *length, void **state)
{
    const struct service *service = argument;
    struct service_call *call = *state;
    (void)version;
    if (!call) {
        *state = NEW(struct service_call);
        return MHD_YES;
    }
    if (*length) {
        call->body_too_large |= call->body.length + *length > SERVICE_BODY_MAX;
        if (!call->body_too_large)
            buffer_add(&call->body, data, *length);
        *length = 0;
        return MHD_YES;
    }
    call->method = method;
    call->path = url;
    call->host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host");
    call->status = MHD_HTTP_OK;
    call->type = "text/plain; charset=utf-8";
    service->handle(call, service->context);
    return respond(connection, call);
}

static void on_done(void *unused, struct MHD_Connection *connection, void **state,
                    enum MHD_RequestTerminationCode why)
{
    struct service_call *call = *state;
    (void)unused, (void)connection, (void)why;
    if (!call)
        return;
    buffer_free(&call->body);
    buffer_free(&call->reply);
    free(call);
}

int service_start(int listener, void (*handle)(struct service_call *call, void *context),
                  void *context, struct service **result)
{
    AUTO(service) *service = NEW(struct service);
    *service = (struct service){.handle = handle, .context = context};
    service->server = MHD_start_daemon(
        MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL,
        on_request, service, MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_NOTIFY_COMPLETED,
        on_done, NULL, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, MHD_OPTION_CONNECTION_TIMEOUT,
        IDLE_SECONDS, MHD_OPTION_END);
    if (!service->server)
        return fail(-EIO, "cannot start serving HTTP");
    *result = TAKE(service);
    return 0;
}

void service_stop(struct service *service)
{
    if (service && service->server)
        MHD_stop_daemon(service->server);
    free(service);
}

void service_refuse(struct service_call *call, unsigned status, const char *why)
{
    call->status = status;
    text_add_printable(&call->reply, why);
    buffer_add_char(&call->reply, '\n');
}

bool service_require_get(struct service_call *call)
{
    bool reads = text_equal(call->method, "GET") || text_equal(call->method, "HEAD");
    if (!reads)
        service_refuse(call, MHD_HTTP_METHOD_NOT_ALLOWED, "this is read-only");
    return reads;
}
