/* Starting the threads costs far less than the round trips that they then wait for. */
#include "plugins/rados-placement/pools/parallel.h"

#include <stdbool.h>

#include "core/base/memory.h"
#include "plugins/common/lock.h"

struct run {
    size_t count;
    int (*work)(size_t index, void *context);
    void *context;

    pthread_mutex_t lock;
    size_t next;
    int error;
    char *message;
};

/* Records the result of this thread's last piece of work, and gives it another if there is one. */
static bool take_next(struct run *run, int result, size_t *index)
{
    HOLD(&run->lock);
    if (result < 0 && run->error == 0) {
        run->error = result;
        run->message = must_copy(failure());
    }
    *index = run->next++;
    return run->error == 0 && *index < run->count;
}

static void *work_through(void *argument)
{
    struct run *run = argument;
    size_t index;
    for (int rc = 0; take_next(run, rc, &index);)
        rc = run->work(index, run->context);
    return NULL;
}

int parallel_run(size_t count, size_t threads, int (*work)(size_t index, void *context),
                 void *context)
{
    struct run run = {count, work, context, PTHREAD_MUTEX_INITIALIZER};
    AUTO_FREE pthread_t *helpers = must_alloc(threads, sizeof *helpers);
    size_t started = 0;

    /* The caller works too, so running short of threads only makes it slower. */
    while (started + 1 < threads && started + 1 < count &&
           pthread_create(&helpers[started], NULL, work_through, &run) == 0)
        started++;
    work_through(&run);
    while (started > 0)
        pthread_join(helpers[--started], NULL);

    AUTO_FREE char *message = run.message;
    return run.error < 0 ? fail(run.error, "%s", message) : 0;
}
