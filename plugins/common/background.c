/* Threads that repeat one step. */
#include "plugins/common/background.h"

#include "plugins/common/clock.h"
#include "plugins/common/lock.h"
#include "plugins/common/log.h"

void thread_start(pthread_t *thread, void *(*run)(void *), void *context)
{
    /* As with memory: all our work is safe to abandon at any moment. */
    if (pthread_create(thread, NULL, run, context) != 0) {
        log_error("cannot start a thread");
        abort();
    }
}

bool wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline)
{
    struct timespec until = clock_timespec(deadline);

    return pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &until) == 0;
}

static void *repeat(void *argument)
{
    struct background *background = argument;

    while (!background->stopping) {
        double pause = background->step(background->context);
        double deadline = clock_now() + pause;

        HOLD(&background->lock);
        while (!background->stopping && wait_until(&background->woken, &background->lock, deadline))
            continue;
    }
    return NULL;
}

void background_start(struct background *background, double (*step)(void *), void *context)
{
    *background = (struct background){
        .step = step,
        .context = context,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .woken = PTHREAD_COND_INITIALIZER,
    };
    thread_start(&background->thread, repeat, background);
}

void background_stop(struct background *background)
{
    {
        HOLD(&background->lock);
        background->stopping = true;
        pthread_cond_signal(&background->woken);
    }
    pthread_join(background->thread, NULL);
}
