/*
 * libmicrohttpd's own epoll descriptor sits in the loop. Its timeout only sees silence, so each
 * connection also has a deadline for the head of its request, however steadily that drips in.
 */
#include "plugins/common/http/server.h"

#include <fcntl.h>
#include <netdb.h>
#include <string.h>
#include <sys/epoll.h>

#include "core/base/text.h"
#include "plugins/common/clock.h"
#include "plugins/common/files.h"
#include "plugins/common/http/framing.h"
#include "plugins/common/http/linger.h"
#include "plugins/common/http/session.h"

#define HEAD_TIME 10.0
/* Holds a request's head and the answer's, so it also limits their size. */
#define CONNECTION_MEMORY ((size_t)64 * 1024)

struct link {
    int fd;
    char peer[INET6_ADDRSTRLEN];
    struct timer deadline;
    LIST_ENTRY(link) in_list;
};

int server_listen(const char *address)
{
    AUTO_FREE char *text = must_copy(address);
    char *host = text, *port = strrchr(text, ':');
    struct addrinfo wanted = {.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM}, *found;
    int on = 1;

    if (!port || port == host || header_number(port + 1) < 1 || header_number(port + 1) > 65535)
        return fail(-EINVAL, "\"%s\" is not HOST:PORT", address);
    *port++ = '\0';
    if (host[0] == '[' && text_ends_with(host, "]")) {
        host[strlen(host) - 1] = '\0';
        host++;
    }
    int result = getaddrinfo(host, port, &wanted, &found);

    if (result)
        return fail(-EINVAL, "cannot listen on %s: %s", address, gai_strerror(result));
    int fd = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
        bind(fd, found->ai_addr, found->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0) {
        result = fail_errno(-errno, "cannot listen on %s", address);
        if (fd >= 0)
            close(fd);
    }
    freeaddrinfo(found);
    return result ? result : fd;
}

static void cut_off(void *link)
{
    shutdown(((struct link *)link)->fd, SHUT_RDWR);
}

static double head_deadline(const struct server *server)
{
    return clock_now() + fmin(HEAD_TIME, server->options.client_timeout);
}

static struct link *link_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static void note_connection(void *argument, struct MHD_Connection *connection, void **context,
                            enum MHD_ConnectionNotificationCode event)
{
    struct server *server = argument;
    struct link *link = *context;

    if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
        timer_cancel(&link->deadline);
        LIST_REMOVE(link, in_list);
        server->connections--;
        free(link);
        return;
    }
    *context = link = NEW(struct link);
    link->fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    getnameinfo(
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr,
        sizeof(struct sockaddr_in6), link->peer, sizeof link->peer, NULL, 0, NI_NUMERICHOST);
    link->deadline = (struct timer){cut_off, link};
    timer_set(&link->deadline, head_deadline(server));
    LIST_INSERT_HEAD(&server->links, link, in_list);
    server->connections++;
}

/* The only callback that sees the target before libmicrohttpd decodes it. */
static void *begin_request(void *argument, const char *target, struct MHD_Connection *connection)
{
    struct server *server = argument;
    struct session *session = NEW(struct session);
    struct link *link = link_of(connection);

    session->server = server;
    session->connection = connection;
    session->allowance = server->options.client_timeout;
    memcpy(session->peer, link->peer, sizeof session->peer);
    session->exchange.peer = session->peer + (text_starts_with(link->peer, "::ffff:") ? 7 : 0);
    session->exchange.target = must_copy(target ? target : "");
    session->exchange.secure = server->options.certificate;
    timer_set(&link->deadline, head_deadline(server));
    server->requests++;
    return session;
}

static void free_if_done(struct session *session)
{
    if (session->task || session->connection)
        return;
    session->server->requests--;
    free(session->exchange.method);
    free(session->exchange.target);
    headers_free(&session->exchange.headers);
    buffer_free(&session->arrived);
    buffer_free(&session->lent);
    free(session);
}

static void end_request(void *argument, struct MHD_Connection *connection, void **context,
                        enum MHD_RequestTerminationCode reason)
{
    struct server *server = argument;
    struct session *session = TAKE(*context);
    struct link *link = link_of(connection);

    if (!session)
        return;
    if (session->body_left && reason == MHD_REQUEST_TERMINATED_COMPLETED_OK)
        linger_start(link->fd);
    timer_set(&link->deadline, clock_now() + server->options.client_timeout);
    session->connection = NULL;
    session->suspended = false;
    task_wake(session->task);
    free_if_done(session);
}

static void run_handler(void *argument)
{
    struct session *session = argument;
    struct server *server = session->server;

    server->options.handle(&session->exchange, server->options.argument);
    session->task = NULL;
    if (session->connection && session->stage == STAGE_BODY)
        cut_off(link_of(session->connection));
    session_resume(session);
    free_if_done(session);
}

static enum MHD_Result collect_header(void *headers, enum MHD_ValueKind kind, const char *name,
                                      const char *value)
{
    (void)kind;
    headers_add(headers, name, value ? value : "");
    char *text = ((struct headers *)headers)->items[((struct headers *)headers)->count - 1].value;

    for (size_t end = strlen(text); end && (text[end - 1] == ' ' || text[end - 1] == '\t');)
        text[--end] = '\0';
    return MHD_YES;
}

/* False if the request has been refused. */
static bool check_head(struct session *session, const char *method)
{
    struct exchange *exchange = &session->exchange;
    AUTO_HEADERS struct headers headers = {0};

    session->checked = true;
    exchange->progress.began_at = clock_now();
    timer_cancel(&link_of(session->connection)->deadline);
    exchange->method = must_copy(method);
    MHD_get_connection_values(session->connection, MHD_HEADER_KIND, collect_header,
                              &exchange->headers);
    int status = framing_check(exchange->target, &exchange->headers, &exchange->length);

    if (status) {
        headers_add(&headers, "Content-Type", "text/plain");
        session_reply(session, status, &headers, failure(), strlen(failure()));
    }
    return !status;
}

static enum MHD_Result serve(void *argument, struct MHD_Connection *connection, const char *path,
                             const char *method, const char *version, const char *bytes,
                             size_t *length, void **context)
{
    struct session *session = *context;

    (void)argument, (void)connection, (void)path, (void)version;
    if (session->started)
        return session_receive(session, bytes, length);
    if (session->checked)
        session->stage = STAGE_RECEIVED;
    else if (!check_head(session, method) || !session->exchange.length)
        return MHD_YES; /* an answer before the second call would close the connection */
    session->started = true;
    session->task = task_start(run_handler, session);
    session_suspend(session);
    return MHD_YES;
}

static void run_daemon(void *argument)
{
    struct server *server = argument;
    MHD_UNSIGNED_LONG_LONG milliseconds;

    timer_cancel(&server->timer);
    MHD_run(server->daemon);
    if (MHD_get_timeout(server->daemon, &milliseconds) == MHD_YES)
        timer_set(&server->timer, clock_now() + (double)milliseconds / 1000);
}

/* By way of the timer, so that one run serves the sockets and whatever the tasks have resumed. */
static void daemon_readable(void *server, int fd, uint32_t events)
{
    (void)fd, (void)events;
    timer_set(&((struct server *)server)->timer, 0);
}

static int epoll_of(struct server *server)
{
    return MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
}

int server_start(int listener, const struct server_options *options, struct server **server)
{
    AUTO_FREE struct server *made = NEW(struct server);
    int fd = fcntl(listener, F_DUPFD_CLOEXEC, 0);
    struct MHD_OptionItem tls[] = {
        {options->certificate ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0,
         (void *)options->certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)options->key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, (void *)"NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END},
    };

    if (fd < 0)
        return fail_errno(-errno, "cannot serve");
    *made = (struct server){NULL, *options, {daemon_readable, made}, {run_daemon, made}};
    made->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (options->certificate ? MHD_USE_TLS : 0), 0,
        NULL, NULL, serve, made, MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_ARRAY, tls,
        MHD_OPTION_CONNECTION_LIMIT, options->max_connections, MHD_OPTION_CONNECTION_MEMORY_LIMIT,
        CONNECTION_MEMORY, MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)ceil(options->client_timeout),
        MHD_OPTION_NOTIFY_CONNECTION, note_connection, made, MHD_OPTION_URI_LOG_CALLBACK,
        begin_request, made, MHD_OPTION_NOTIFY_COMPLETED, end_request, made, MHD_OPTION_END);
    if (!made->daemon) /* the library has closed `fd` */
        return fail(-EINVAL, options->certificate
                                 ? "the TLS certificate and key are not a matching PEM pair"
                                 : "cannot start the HTTP server");
    loop_watch(epoll_of(made), EPOLLIN, &made->watcher);
    timer_set(&made->timer, 0);
    *server = TAKE(made);
    return 0;
}

void server_retire(struct server *server)
{
    if (!server->retired)
        close(MHD_quiesce_daemon(server->daemon));
    server->retired = true;
}

unsigned server_requests(const struct server *server)
{
    return server->requests;
}

unsigned server_connections(const struct server *server)
{
    return server->connections;
}

void server_stop(struct server *server)
{
    struct link *link;

    if (!server)
        return;
    server_retire(server);
    LIST_FOREACH (link, &server->links, in_list)
        cut_off(link);
    while (server->requests)
        task_wait(clock_now() + 0.01);
    loop_unwatch(epoll_of(server));
    timer_cancel(&server->timer);
    MHD_stop_daemon(server->daemon);
    linger_end_all();
    free(server);
}
