/* What the files of libtenantry share: the handle, and its view of the route and the gate. */
#pragma once

#include "plugins/common/lock.h"
#include "plugins/rados-placement/lib/tenantry.h"
#include "plugins/rados-placement/protocol/gate.h"
#include "plugins/rados-placement/protocol/route.h"

/* The tenant's namespace in one pool. Kept until the handle is closed, because callers borrow it.
 */
struct place {
    char *pool;
    int64_t pool_id;
    /* Fails when the pool is full, because a blocked write would keep the tenant from leaving. */
    rados_ioctx_t objects;
    rados_ioctx_t images;
    struct place *older;
};

struct notice {
    uint64_t id;
    uint64_t watch;
    json_t *message; /* may be NULL */
    struct notice *next;
};

struct tenantry {
    struct cluster cluster;
    struct gate *gate;

    /* Held while the view is being read anew, so that an older view never replaces a newer. */
    pthread_mutex_t refresh_lock;

    pthread_mutex_t lock; /* guards from here to `stopping` */
    pthread_cond_t changed;
    struct route route;
    struct gate_state state;
    struct place *places;
    uint64_t watch; /* 0 while there is none that the view can rely on */
    bool paused;
    double paused_at;
    double write_delay, write_delay_ends; /* asked for by a mover that cannot keep up */
    size_t accesses;

    pthread_cond_t noticed;
    struct notice *notices;
    bool stopping;

    pthread_t listener;
    bool listening;

    pthread_mutex_t images_lock; /* guards the list, and is held while hooks run */
    struct tenantry_image *images;
};

/* These five need `lock` held. */
const struct layout *view_layout(const tenantry_t *tenant);
/* Whether `object` is on its way to another pool, so that the mover must learn of writes to it. */
bool view_is_moving(const tenantry_t *tenant, const char *object);
/* Whether no mover can have got past an announcement without this handle's answer. */
bool view_is_current(const tenantry_t *tenant);
struct place *view_place(const tenantry_t *tenant, const char *pool);
/* Waits on `condition` until `deadline`, in clock_now() time. False if that has passed. */
bool view_wait(tenantry_t *tenant, pthread_cond_t *condition, double deadline);

/* Reads the route and the gate, first watching the gate anew if the view is not current. */
int view_refresh(tenantry_t *tenant);
/* Ends a pause that has lasted too long. */
int view_force_open(tenantry_t *tenant);
/* Stops watching, and frees the view. */
void view_free(tenantry_t *tenant);

/* The thread that answers the mover. */
int listener_start(tenantry_t *tenant);
void listener_stop(tenantry_t *tenant);
/* For rados_watch3(). */
void listener_post(void *tenant, uint64_t id, uint64_t watch, uint64_t sender, void *data,
                   size_t length);

/*
 * If this handle has `image` open in the pool `from`, starts its migration `to` another, or ends
 * the one from the source whose id is `untie`. The answer for the mover, or NULL if it has not.
 */
json_t *images_hand_over(tenantry_t *tenant, const json_t *request);

/* Opens an access that no switch can overtake. With a NULL `object` it is to the home pool. */
int access_begin(tenantry_t *tenant, const char *object, int flags, struct place **place,
                 tenantry_access_t **access);
