/* A batch is an array of objects, which parallel_run() works through. */
#include "plugins/rados-placement/move/batch.h"

#include "plugins/rados-placement/pools/parallel.h"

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
};

static int work_on(size_t index, void *argument)
{
    const struct run *run = argument;
    return run->work(&run->batch->objects[index], run->context);
}

int batch_run(struct batch *batch, int (*work)(struct transfer *object, void *context),
              void *context)
{
    return parallel_run(batch->count, THREADS, work_on, &(struct run){batch, work, context});
}
