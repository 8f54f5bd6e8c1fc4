/* A thread that repeats one step, so that a slow answer from the cluster holds up nothing else. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

struct background {
    double (*step)(void *context); /* gives the seconds until it wants to run again */
    void *context;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t woken;
    atomic_bool stopping; /* a long step should look at this */
};

/* The struct must stay where it is until it is stopped. Aborts if no thread can be had. */
void background_start(struct background *background, double (*step)(void *), void *context);
/* Waits for the present step to end. */
void background_stop(struct background *background);

/* pthread_create(), with the same abort. */
void thread_start(pthread_t *thread, void *(*run)(void *), void *context);
/* Waits on `condition` until clock_now() reaches `deadline`. False once it has. */
bool wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline);
