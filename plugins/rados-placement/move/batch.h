/* Objects are dealt with a batch at a time, by many threads, so that memory stays bounded. */
#pragma once

#include "core/base/memory.h"
#include "plugins/rados-placement/move/transfer.h"

enum {
    BATCH_SIZE = 1024
};

/* A zeroed batch is an empty one. It owns the names of its objects. */
struct batch {
    struct transfer *objects;
    size_t count;
    size_t capacity;
};

struct transfer *batch_add(struct batch *batch, const char *name, const char *locator);
void batch_free(struct batch *batch);

/* `AUTO_BATCH struct batch batch = {0};` */
#define AUTO_BATCH CLEANUP(batch_free)

/* Calls `work` for every object, as parallel_run() does. */
int batch_run(struct batch *batch, int (*work)(struct transfer *object, void *context),
              void *context);
