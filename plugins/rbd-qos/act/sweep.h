/*
 * Finding and lifting limits that nobody is looking after: those of a daemon that was killed, and
 * the copies that a clone or a migration makes of an image's metadata.
 */
#pragma once

#include <stdatomic.h>

#include "core/base/map.h"
#include "plugins/common/ceph/image_qos.h"
#include "plugins/rbd-qos/act/notices.h"

enum {
    /* A clone is listed a moment before it gets its parent's metadata, so once is not enough. */
    SWEEP_LOOKS = 2,
};

/* Fill in the first six members, and leave the rest zeroed. One thread at a time may use it. */
struct sweep {
    struct cluster *cluster;
    struct notices *notices;
    /* Whether to leave a limit alone, because it is being looked after. May be NULL. */
    bool (*spare)(void *context, const struct image_spec *image, const char *id);
    /* Hears of each limit that was lifted, or with the `trouble` that kept it from that. */
    void (*report)(void *context, const char *what, const char *trouble);
    void *context;
    const atomic_bool *cancelled; /* may be NULL */

    struct map looks; /* how often each image has been looked at */
    size_t images;    /* that have been looked at */
    size_t reads;     /* about how many that and the listings have taken */
};

/*
 * Goes through every namespace of the pool, and its trash. Later calls look only at new images.
 * Carries on after a failure, and returns the last.
 */
int sweep_pool(struct sweep *sweep, const char *pool);
/* Forgets what it has seen. */
void sweep_reset(struct sweep *sweep);
