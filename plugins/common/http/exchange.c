/*
 * libmicrohttpd pushes a request's body and pulls the answer's, and a handler wants the reverse.
 * Whichever side is ahead waits: the task for a wake-up, and the connection suspended.
 */
#include "plugins/common/http/exchange.h"

#include <string.h>

#include "plugins/common/clock.h"
#include "plugins/common/http/session.h"

#define WIDE_WINDOW   ((size_t)64 * 1024)
#define NARROW_WINDOW ((size_t)16 * 1024)
#define MANY_REQUESTS 96
#define CROWD         512
#define IDLE_PERIOD   0.5
/* A client earns waiting time by sending, so one that drips less than this is cut off. */
#define SLOWEST_BYTES_PER_SECOND 100.0
/* The most that is read and dropped so that an answer can be sent in mid-body. */
#define DROP_LIMIT ((size_t)256 << 20)

bool header_is_hop_by_hop(const char *name)
{
    static const char *const names[] = {
        "Connection", "Content-Length",    "Expect",  "Host", "Keep-Alive", "TE",
        "Trailer",    "Transfer-Encoding", "Upgrade",
    };

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (header_is(name, names[i]))
            return true;
    return header_starts_with(name, "Proxy-");
}

const char *status_reason(int status)
{
    return MHD_get_reason_phrase_for((unsigned)status);
}

static size_t window(const struct session *session)
{
    return session->server->requests < MANY_REQUESTS ? WIDE_WINDOW : NARROW_WINDOW;
}

/* A request's body passes through more buffers than an answer's: one for each place it goes to. */
static size_t intake(const struct session *session)
{
    return session->server->requests < CROWD ? window(session) : NARROW_WINDOW / 2;
}

void session_suspend(struct session *session)
{
    if (!session->suspended)
        MHD_suspend_connection(session->connection);
    session->suspended = true;
}

void session_resume(struct session *session)
{
    if (!session->suspended)
        return;
    session->suspended = false;
    MHD_resume_connection(session->connection);
    timer_set(&session->server->timer, 0);
}

enum MHD_Result session_receive(struct session *session, const char *bytes, size_t *length)
{
    if (!session->task)
        return MHD_NO; /* the handler has given up without an answer */
    if (session->stage == STAGE_HEAD && session->body_wanted) {
        session->stage = STAGE_BODY;
        if (!*length)
            return MHD_YES;
    }
    if (*length && session->arrived.length < intake(session)) {
        /* The library keeps the rest. A larger piece would swell each buffer that it passes. */
        size_t room = intake(session) - session->arrived.length;
        size_t taken = *length < room ? *length : room;

        buffer_add(&session->arrived, bytes, taken);
        *length -= taken;
        if (*length)
            session_suspend(session);
    } else {
        if (!*length && session->stage == STAGE_BODY)
            session->stage = STAGE_RECEIVED;
        session_suspend(session);
    }
    task_wake(session->task);
    return MHD_YES;
}

static int client_gone(void)
{
    return fail(-EPIPE, "the client has gone, or is too slow");
}

/* libmicrohttpd overlooks a close that arrives together with the last bytes before it. */
static bool has_closed(const struct session *session)
{
    int fd =
        MHD_get_connection_info(session->connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    char byte;

    return recv(fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
}

ssize_t exchange_read(struct exchange *exchange, const char **bytes)
{
    struct session *session = (struct session *)exchange;
    double began = clock_now();
    unsigned idle_periods = 0;

    session->body_wanted = true;
    while (!session->arrived.length && session->stage < STAGE_RECEIVED) {
        if (!session->connection || clock_now() >= began + session->allowance ||
            (idle_periods > 1 && has_closed(session))) {
            session->allowance = 0;
            return client_gone();
        }
        session_resume(session);
        idle_periods += !task_wait(fmin(began + session->allowance, clock_now() + IDLE_PERIOD));
    }
    struct buffer used = session->lent;

    session->lent = session->arrived;
    session->arrived = used;
    buffer_truncate(&session->arrived, 0);
    session->allowance = fmin(session->allowance - (clock_now() - began) +
                                  (double)session->lent.length / SLOWEST_BYTES_PER_SECOND,
                              session->server->options.client_timeout);
    exchange->progress.received += session->lent.length;
    exchange->progress.received_at = clock_now();
    exchange->progress.client_seconds += exchange->progress.received_at - began;
    *bytes = buffer_text(&session->lent);
    return (ssize_t)session->lent.length;
}

/* Swift sends these two, and some of its clients read them. Older libraries cannot. */
static void add_needless_headers(const struct session *session, int status,
                                 struct MHD_Response *response)
{
#if MHD_VERSION >= 0x00097400
    const char *connection = headers_get(&session->exchange.headers, "Connection");
    int flags =
        (status == 204 ? MHD_RF_INSANITY_HEADER_CONTENT_LENGTH : 0) |
        (connection && header_is(connection, "keep-alive") ? MHD_RF_SEND_KEEP_ALIVE_HEADER : 0);

    MHD_set_response_options(response, (enum MHD_ResponseFlags)flags, MHD_RO_END);
    if (status == 204)
        MHD_add_response_header(response, "Content-Length", "0");
#else
    (void)session, (void)status, (void)response;
#endif
}

static void queue(struct session *session, int status, const struct headers *headers,
                  struct MHD_Response *response)
{
    if (!response)
        abort();
    for (size_t i = 0; headers && i < headers->count; i++) {
        const struct header *field = &headers->items[i];

        /* Old versions of the library refuse an empty value, and clients drop the space. */
        if (!header_is_hop_by_hop(field->name))
            MHD_add_response_header(response, field->name, *field->value ? field->value : " ");
    }
    if (session->server->retired)
        MHD_add_response_header(response, "Connection", "close");
    add_needless_headers(session, status, response);
    session->exchange.progress.replied_at = clock_now();
    session->body_left = session->stage == STAGE_HEAD;
    if (MHD_queue_response(session->connection, (unsigned)status, response) == MHD_YES)
        session->stage = STAGE_ANSWERED;
    MHD_destroy_response(response);
    session_resume(session);
}

void session_reply(struct session *session, int status, const struct headers *headers,
                   const void *body, size_t length)
{
    queue(session, status, headers,
          MHD_create_response_from_buffer(length, (void *)body, MHD_RESPMEM_MUST_COPY));
}

static bool can_answer(struct session *session)
{
    const char *bytes;

    for (size_t dropped = 0; session->stage == STAGE_BODY && dropped < DROP_LIMIT;) {
        ssize_t length = exchange_read(&session->exchange, &bytes);

        if (length < 0)
            return false;
        dropped += (size_t)length;
    }
    return session->connection &&
           (session->stage == STAGE_HEAD || session->stage == STAGE_RECEIVED);
}

void exchange_reply(struct exchange *exchange, int status, const struct headers *headers,
                    const void *body, size_t length)
{
    struct session *session = (struct session *)exchange;

    if (can_answer(session))
        session_reply(session, status, headers, body, length);
    exchange->progress.sent = length;
}

static ssize_t give_body(void *argument, uint64_t position, char *bytes, size_t room)
{
    struct session *session = argument;
    size_t length = session->offered_length < room ? session->offered_length : room;

    (void)position;
    if (!length && session->ended)
        return MHD_CONTENT_READER_END_OF_STREAM;
    if (!length && !session->task)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    if (!length) {
        session_suspend(session);
        return 0;
    }
    memcpy(bytes, session->offered, length);
    session->offered += length;
    session->offered_length -= length;
    if (!session->offered_length)
        task_wake(session->task);
    return (ssize_t)length;
}

void exchange_start_reply(struct exchange *exchange, int status, const struct headers *headers,
                          int64_t length)
{
    struct session *session = (struct session *)exchange;
    uint64_t size = length < 0 ? MHD_SIZE_UNKNOWN : (uint64_t)length;
    size_t block = window(session) == WIDE_WINDOW ? 4 * WIDE_WINDOW : NARROW_WINDOW;

    if (strcmp(exchange->method, "HEAD") == 0)
        block = 1;
    if (can_answer(session))
        queue(session, status, headers,
              MHD_create_response_from_callback(size, block, give_body, session, NULL));
}

int exchange_write(struct exchange *exchange, const void *bytes, size_t length)
{
    struct session *session = (struct session *)exchange;
    double began = clock_now();

    if (session->stage != STAGE_ANSWERED)
        return client_gone();
    if (!exchange->progress.sent)
        exchange->progress.replied_at = began;
    session->offered = bytes;
    session->offered_length = length;
    while (session->offered_length && session->connection) {
        session_resume(session);
        task_wait(NO_DEADLINE);
    }
    exchange->progress.sent += length - session->offered_length;
    exchange->progress.client_seconds += clock_now() - began;
    return session->offered_length ? client_gone() : 0;
}

void exchange_end(struct exchange *exchange)
{
    struct session *session = (struct session *)exchange;

    session->ended = true;
    session_resume(session);
}
