/*
 * One epoll loop for each thread, and tasks on it. A task is a function with a stack of its own
 * that gives way whenever it waits, so a request that talks to several servers reads from top to
 * bottom, and nothing on one thread needs a lock. A thread's own stack counts as a task too: when
 * it waits, it runs the loop. The same code thus serves a daemon's event loop and a plain command.
 */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#define NO_DEADLINE INFINITY

struct loop;
struct task;

/* This thread's loop, made on first use. */
struct loop *loop_current(void);
/* Frees it. Call before the thread ends, when all its tasks have returned. */
void loop_release(void);

/*
 * Asks another thread's work to end: its task_sleep() and its calls fail until it calls
 * loop_clear_interrupt(). This is the only function that may be given another thread's loop.
 */
void loop_interrupt(struct loop *loop);
bool loop_interrupted(void);
void loop_clear_interrupt(void);

/* Starts `run(argument)` as soon as the caller waits. The handle is valid until `run` returns. */
struct task *task_start(void (*run)(void *), void *argument);
struct task *task_self(void);
/* Ends the task's present or next wait. NULL does nothing. */
void task_wake(struct task *task);
/*
 * Waits to be woken, or until `deadline` on clock_now(); false if that has passed. A wake-up says
 * only that something may have changed, so wait in a loop that tests for what you need.
 */
bool task_wait(double deadline);
/* Sleeps the whole time while other tasks run. False if the loop was interrupted. */
bool task_sleep(double seconds);
/* Runs `run` with each index below `count`, each in a task of its own, and waits for them all. */
void tasks_run(unsigned count, void (*run)(void *argument, unsigned index), void *argument);

/* Callbacks run on the thread's own stack. They may wake tasks, and must not wait. */
struct watcher {
    void (*ready)(void *argument, int fd, uint32_t events);
    void *argument;
};

/* Calls `watcher`, which must stay valid, while `fd` has any of the epoll `events`. */
void loop_watch(int fd, uint32_t events, const struct watcher *watcher);
/* Call it before closing `fd`. */
void loop_unwatch(int fd);
/* Stops calling the watcher, with no system call: for a socket that will soon be watched again. */
void loop_ignore(int fd);

/* A zeroed timer with its first two members set is an idle one. */
struct timer {
    void (*expired)(void *argument);
    void *argument;
    double deadline;
    unsigned position; /* in the loop's heap, from 1; 0 while idle */
};

/* Fires once, at `deadline` on clock_now(). Setting it again moves it. */
void timer_set(struct timer *timer, double deadline);
void timer_cancel(struct timer *timer);
