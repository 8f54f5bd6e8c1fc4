/* Threads that last for one batch: starting them costs far less than the batch's round trips. */
#include "plugins/rados-placement/move/batch.h"

#include "plugins/common/lock.h"

enum {
    THREADS = 32
};

struct transfer *batch_add(struct batch *batch, const char *name, const char *locator)
{
    struct transfer *object = APPEND(batch->objects, batch->count, batch->capacity);
    object->name = must_copy(name);
    object->locator = must_copy(locator);
    return object;
}

void batch_free(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        free(batch->objects[i].name);
        free(batch->objects[i].locator);
    }
    free(batch->objects);
    *batch = (struct batch){0};
}

struct run {
    struct batch *batch;
    int (*work)(struct transfer *object, void *context);
    void *context;

    pthread_mutex_t lock;
    size_t next;
    int error;
    char *message;
};

/* Records the result of this thread's last object, and gives it another, or NULL. */
static struct transfer *take_next(struct run *run, int result)
{
    HOLD(&run->lock);
    if (result < 0 && run->error == 0) {
        run->error = result;
        run->message = must_copy(failure());
    }
    return run->error == 0 && run->next < run->batch->count ? &run->batch->objects[run->next++]
                                                            : NULL;
}

static void *work_through(void *argument)
{
    struct run *run = argument;
    struct transfer *object;
    for (int rc = 0; (object = take_next(run, rc));)
        rc = run->work(object, run->context);
    return NULL;
}

int batch_run(struct batch *batch, int (*work)(struct transfer *object, void *context),
              void *context)
{
    struct run run = {batch, work, context, PTHREAD_MUTEX_INITIALIZER};
    pthread_t threads[THREADS - 1];
    size_t started = 0;

    /* The caller works too, so running short of threads only makes it slower. */
    while (started < COUNT_OF(threads) && started + 1 < batch->count &&
           pthread_create(&threads[started], NULL, work_through, &run) == 0)
        started++;
    work_through(&run);
    while (started > 0)
        pthread_join(threads[--started], NULL);

    AUTO_FREE char *message = run.message;
    return run.error < 0 ? fail(run.error, "%s", message) : 0;
}
