/*
 * The loop runs on the thread's own stack, and only while that stack waits. Each turn runs the
 * tasks that are ready and the timers that are due, and then sleeps in epoll. Finished tasks keep
 * their stacks for the next ones.
 */
#include "plugins/common/http/loop.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "core/base/memory.h"
#include "plugins/common/clock.h"
#include "plugins/common/http/stack.h"

#define SPARE_TASKS     64
#define EVENTS_PER_TURN 128
/* Tasks and timers wake each other. This many rounds of that come before each system call. */
#define ROUNDS_PER_TURN 3

struct task {
    struct stack stack;
    void (*run)(void *); /* NULL once it has returned */
    void *argument;
    struct timer alarm;
    bool woken;
    bool queued;
    STAILQ_ENTRY(task) in_queue;
    LIST_ENTRY(task) in_list;
};

struct descriptor {
    const struct watcher *watcher; /* NULL while it is ignored */
    uint32_t events;
    bool in_epoll;
};

struct loop {
    int epoll;
    int interrupt_fd;
    struct watcher interrupt_watcher;
    atomic_bool interrupted;

    struct task root;
    struct task *running;
    STAILQ_HEAD(, task) ready;
    size_t ready_count;
    LIST_HEAD(, task) live, spare;
    size_t spare_count;

    struct descriptor *descriptors;
    size_t descriptor_capacity;
    struct timer **timers; /* a binary heap, from index 1 */
    size_t timer_count, timer_capacity;
};

static _Thread_local struct loop *current;

static void wake_from_timer(void *task)
{
    task_wake(task);
}

static void wake_everyone(void *argument, int fd, uint32_t events)
{
    struct loop *loop = argument;
    struct task *task;
    eventfd_t count;

    (void)events;
    eventfd_read(fd, &count);
    task_wake(&loop->root);
    LIST_FOREACH (task, &loop->live, in_list)
        task_wake(task);
}

static void watch_on(struct loop *loop, int fd, uint32_t events, const struct watcher *watcher)
{
    struct epoll_event event = {.events = events, .data.fd = fd};

    loop->descriptors = must_grow(loop->descriptors, &loop->descriptor_capacity, (size_t)fd + 1,
                                  sizeof(struct descriptor));
    struct descriptor *known = &loop->descriptors[fd];

    if (!known->in_epoll ||
        (known->events != events && epoll_ctl(loop->epoll, EPOLL_CTL_MOD, fd, &event) < 0))
        epoll_ctl(loop->epoll, EPOLL_CTL_ADD, fd, &event);
    *known = (struct descriptor){watcher, events, true};
}

struct loop *loop_current(void)
{
    if (current)
        return current;
    current = NEW(struct loop);
    current->epoll = epoll_create1(EPOLL_CLOEXEC);
    current->interrupt_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (current->epoll < 0 || current->interrupt_fd < 0) {
        perror("cannot make an event loop");
        abort();
    }
    STAILQ_INIT(&current->ready);
    current->root.alarm = (struct timer){wake_from_timer, &current->root};
    current->running = &current->root;
    current->interrupt_watcher = (struct watcher){wake_everyone, current};
    watch_on(current, current->interrupt_fd, EPOLLIN, &current->interrupt_watcher);
    return current;
}

static void task_free(struct task *task)
{
    stack_destroy(&task->stack);
    free(task);
}

void loop_release(void)
{
    if (!current)
        return;
    for (struct task *task = LIST_FIRST(&current->spare), *next; task; task = next) {
        next = LIST_NEXT(task, in_list);
        task_free(task);
    }
    close(current->epoll);
    close(current->interrupt_fd);
    free(current->descriptors);
    free(current->timers);
    free(TAKE(current));
}

void loop_interrupt(struct loop *loop)
{
    atomic_store(&loop->interrupted, true);
    eventfd_write(loop->interrupt_fd, 1);
}

bool loop_interrupted(void)
{
    return atomic_load(&loop_current()->interrupted);
}

void loop_clear_interrupt(void)
{
    atomic_store(&loop_current()->interrupted, false);
}

void loop_watch(int fd, uint32_t events, const struct watcher *watcher)
{
    watch_on(loop_current(), fd, events, watcher);
}

void loop_unwatch(int fd)
{
    struct loop *loop = loop_current();

    if ((size_t)fd < loop->descriptor_capacity && loop->descriptors[fd].in_epoll) {
        epoll_ctl(loop->epoll, EPOLL_CTL_DEL, fd, NULL);
        loop->descriptors[fd] = (struct descriptor){0};
    }
}

void loop_ignore(int fd)
{
    if ((size_t)fd < loop_current()->descriptor_capacity)
        current->descriptors[fd].watcher = NULL;
}

/* Puts `timer` in the heap, starting from the free place `at`. */
static void place_timer(struct loop *loop, struct timer *timer, size_t at)
{
    struct timer **heap = loop->timers;

    for (;;) {
        size_t next = 2 * at;

        if (next < loop->timer_count && heap[next + 1]->deadline < heap[next]->deadline)
            next++;
        if (at > 1 && timer->deadline < heap[at / 2]->deadline)
            next = at / 2;
        else if (next > loop->timer_count || timer->deadline <= heap[next]->deadline)
            break;
        heap[at] = heap[next];
        heap[at]->position = (unsigned)at;
        at = next;
    }
    heap[at] = timer;
    timer->position = (unsigned)at;
}

void timer_set(struct timer *timer, double deadline)
{
    struct loop *loop = loop_current();

    timer_cancel(timer);
    timer->deadline = deadline;
    loop->timer_count++;
    loop->timers =
        must_grow(loop->timers, &loop->timer_capacity, loop->timer_count + 1, sizeof(void *));
    place_timer(loop, timer, loop->timer_count);
}

void timer_cancel(struct timer *timer)
{
    if (!timer->position)
        return;
    struct timer *last = current->timers[current->timer_count--];

    if (last != timer)
        place_timer(current, last, timer->position);
    timer->position = 0;
}

static void run_timers(struct loop *loop)
{
    double now = clock_now();

    for (size_t left = loop->timer_count; left && loop->timer_count; left--) {
        struct timer *timer = loop->timers[1];

        if (timer->deadline > now)
            break;
        timer_cancel(timer);
        timer->expired(timer->argument);
    }
}

static void retire_task(struct loop *loop, struct task *task)
{
    LIST_REMOVE(task, in_list);
    if (loop->spare_count == SPARE_TASKS) {
        task_free(task);
        return;
    }
    LIST_INSERT_HEAD(&loop->spare, task, in_list);
    loop->spare_count++;
}

static void run_tasks(struct loop *loop)
{
    for (size_t left = loop->ready_count; left; left--) {
        struct task *task = STAILQ_FIRST(&loop->ready);

        STAILQ_REMOVE_HEAD(&loop->ready, in_queue);
        loop->ready_count--;
        task->queued = false;
        loop->running = task;
        stack_switch(&loop->root.stack, &task->stack);
        loop->running = &loop->root;
        if (!task->run)
            retire_task(loop, task);
    }
}

static int milliseconds_to_sleep(const struct loop *loop)
{
    if (loop->ready_count || loop->root.woken)
        return 0;
    if (!loop->timer_count)
        return -1;
    return (int)fmin(fmax(ceil((loop->timers[1]->deadline - clock_now()) * 1000), 0), 60000);
}

static void take_turn(struct loop *loop)
{
    struct epoll_event events[EVENTS_PER_TURN];

    for (int round = 0; round < ROUNDS_PER_TURN; round++) {
        run_tasks(loop);
        run_timers(loop);
    }
    int count = epoll_wait(loop->epoll, events, EVENTS_PER_TURN, milliseconds_to_sleep(loop));

    for (int i = 0; i < count; i++) {
        const struct watcher *watcher = loop->descriptors[events[i].data.fd].watcher;

        if (watcher)
            watcher->ready(watcher->argument, events[i].data.fd, events[i].events);
        else
            loop_unwatch(events[i].data.fd);
    }
}

static void task_main(void)
{
    struct loop *loop = current;
    struct task *task = loop->running;

    stack_entered(&loop->root.stack);
    for (;;) {
        task->run(task->argument);
        task->run = NULL;
        stack_switch(&task->stack, &loop->root.stack);
    }
}

struct task *task_start(void (*run)(void *), void *argument)
{
    struct loop *loop = loop_current();
    struct task *task = LIST_FIRST(&loop->spare);

    if (task) {
        LIST_REMOVE(task, in_list);
        loop->spare_count--;
    } else {
        task = NEW(struct task);
        task->alarm = (struct timer){wake_from_timer, task};
        stack_create(&task->stack, task_main);
    }
    task->run = run;
    task->argument = argument;
    LIST_INSERT_HEAD(&loop->live, task, in_list);
    task_wake(task);
    task->woken = false;
    return task;
}

struct task *task_self(void)
{
    return loop_current()->running;
}

void task_wake(struct task *task)
{
    if (!task)
        return;
    task->woken = true;
    if (task->queued || task == &current->root || task == current->running)
        return;
    task->queued = true;
    STAILQ_INSERT_TAIL(&current->ready, task, in_queue);
    current->ready_count++;
}

bool task_wait(double deadline)
{
    struct loop *loop = loop_current();
    struct task *task = loop->running;

    if (deadline != NO_DEADLINE)
        timer_set(&task->alarm, deadline);
    while (!task->woken) {
        if (task == &loop->root)
            take_turn(loop);
        else
            stack_switch(&task->stack, &loop->root.stack);
    }
    task->woken = false;
    timer_cancel(&task->alarm);
    return clock_now() < deadline;
}

bool task_sleep(double seconds)
{
    double deadline = clock_now() + seconds;

    while (!loop_interrupted() && task_wait(deadline))
        continue;
    return !loop_interrupted();
}

struct job {
    void (*run)(void *, unsigned);
    void *argument;
    unsigned started, finished;
    struct task *parent;
};

static void run_share(void *argument)
{
    struct job *job = argument;

    job->run(job->argument, job->started++);
    job->finished++;
    task_wake(job->parent);
}

void tasks_run(unsigned count, void (*run)(void *argument, unsigned index), void *argument)
{
    struct job job = {run, argument, .parent = task_self()};

    for (unsigned i = 0; i < count; i++)
        task_start(run_share, &job);
    while (job.finished < count)
        task_wait(NO_DEADLINE);
}
