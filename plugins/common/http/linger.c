/* See linger.h. The number of such sockets is bounded, since they count as no connection. */
#include "plugins/common/http/linger.h"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/memory.h"
#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"

#define QUIET_TIME   2.0
#define LONGEST_TIME 30.0
#define MOST_SOCKETS 256

struct lingering {
    int fd;
    double deadline;
    struct watcher watcher;
    struct timer timer;
    LIST_ENTRY(lingering) in_list;
};

static _Thread_local LIST_HEAD(, lingering) sockets;
static _Thread_local unsigned socket_count;

static void end(void *argument)
{
    struct lingering *socket = argument;

    timer_cancel(&socket->timer);
    loop_unwatch(socket->fd);
    close(socket->fd);
    LIST_REMOVE(socket, in_list);
    socket_count--;
    free(socket);
}

static void drop_input(void *argument, int fd, uint32_t events)
{
    struct lingering *socket = argument;
    char bytes[64 * 1024];
    ssize_t length = recv(fd, bytes, sizeof bytes, MSG_DONTWAIT);

    (void)events;
    if (length == 0 || (length < 0 && errno != EAGAIN && errno != EINTR))
        end(socket);
    else
        timer_set(&socket->timer, fmin(clock_now() + QUIET_TIME, socket->deadline));
}

void linger_start(int fd)
{
    int kept = socket_count < MOST_SOCKETS ? fcntl(fd, F_DUPFD_CLOEXEC, 0) : -1;

    if (kept < 0)
        return;
    struct lingering *socket = NEW(struct lingering);

    *socket =
        (struct lingering){kept, clock_now() + LONGEST_TIME, {drop_input, socket}, {end, socket}};
    LIST_INSERT_HEAD(&sockets, socket, in_list);
    socket_count++;
    loop_watch(kept, EPOLLIN, &socket->watcher);
    timer_set(&socket->timer, clock_now() + QUIET_TIME);
}

void linger_end_all(void)
{
    while (!LIST_EMPTY(&sockets))
        end(LIST_FIRST(&sockets));
}
