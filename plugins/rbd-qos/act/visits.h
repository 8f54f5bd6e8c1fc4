/* Threads that go to images' headers for the controller, so that it never waits on one OSD. */
#pragma once

#include "plugins/common/ceph/image_qos.h"
#include "plugins/rbd-qos/act/limit.h"

/* Between visits_begin() and visits_take(), all of it belongs to the threads. */
struct visit {
    struct image_spec image;
    char *id; /* that the name had last time, or NULL; replaced if it has another now. Owned. */
    bool look_only;
    uint64_t limit, pool_ceiling; /* as for limit_apply() */

    struct image_facts facts;
    int result;
    char *trouble; /* the failure's message, or NULL. Owned. */

    void *owner;
    struct visit *next;
};

struct visits;

struct visits *visits_start(struct cluster *cluster, struct notices *notices);
/* Waits for those that are under way. */
void visits_stop(struct visits *visits);

void visits_begin(struct visits *visits, struct visit *visit);
/* Waits until none is under way, or for `timeout` seconds. */
void visits_await(struct visits *visits, double timeout);
/* One that has ended, or NULL. */
struct visit *visits_take(struct visits *visits);
