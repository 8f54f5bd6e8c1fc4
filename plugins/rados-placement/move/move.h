/* One move in progress: what its states share, and the work of each state. */
#pragma once

#include "plugins/common/lock.h"
#include "plugins/rados-placement/move/journal.h"
#include "plugins/rados-placement/move/ledger.h"
#include "plugins/rados-placement/move/mover.h"
#include "plugins/rados-placement/pools/pools.h"
#include "plugins/rados-placement/protocol/gate.h"

struct move {
    struct cluster *cluster;
    const struct config *config;
    struct journal *journal;
    struct gate *gate;
    struct ledger ledger;
    const char *to;
    struct map pools; /* name to the rados_ioctx_t of the tenant's namespace; see move_pool() */
    bool resumed;     /* an earlier run has made copies, and anything may have happened to them */
    struct map unverified; /* name to locator, of objects that changed while they were copied */

    pthread_mutex_t lock; /* guards the rest, while a batch runs */
    const struct move_options *options;
    struct move_report *report;
    double began;
    double due;          /* when the rate limit allows the next byte */
    atomic_bool failing; /* a copy has failed, so those that wait for their turn need not */
    struct pool_room room, data_room; /* what the target, and its data pool, can still take */
    struct pool_room *image_room;     /* the one of the two where the data of images goes */
};

/* The tenant's namespace in a pool. It fails when the pool is full, and lasts as long as the move.
 */
int move_pool(struct move *move, const char *pool, rados_ioctx_t *io);
/* Whether the request takes from `pool`. */
bool move_takes_from(const struct move *move, const char *pool);
/* Whether the request is for everything, and not for some ranges or images. */
bool move_is_whole(const struct move *move);

/* Shows progress. -EINTR or -ECANCELED if the move is to stop. Does no I/O; any thread may. */
int move_tick(struct move *move);
/* Waits until the rate limit allows `bytes` more. As move_tick(), or -EALREADY if `failing`. */
int move_pace(struct move *move, uint64_t bytes);
void move_note_pause(struct move *move, double seconds);
/* Reports something that stays in `pool`. */
void move_leave(struct move *move, const char *pool, const char *name, bool is_image,
                const char *reason);

/* Makes `layout` the tenant's, in its record, its key and its route. See route_publish(). */
int move_publish(struct move *move, const struct layout *layout, const struct layout *next);
/* Returns once every application of the tenant has seen the route and the gate as they are now. */
int move_announce(struct move *move, const json_t *message);

/* objects.c. -EEXIST if the target holds objects that the copies would overwrite. */
int objects_check_target(struct move *move);
/* Copies the objects that have no verified copy. */
int objects_copy(struct move *move);
/* Brings the copies up to date with whatever any client has done to the sources. */
int objects_catch_up(struct move *move);
/* The same for the `unverified`, and for `*count` of the writes that libtenantry has noted. */
int objects_copy_noted(struct move *move, size_t *count);
int objects_delete_sources(struct move *move);
int objects_delete_copies(struct move *move);
/* Reports the objects in `pool` that `layout` puts elsewhere. */
int objects_report_strays(struct move *move, const struct layout *layout, const char *pool);

/* cutover.c. Pauses the writers, copies their last changes, and switches them to the new layout. */
int cutover(struct move *move);

/* images.c. -ENOENT if the request names an image that the tenant does not have. */
int images_check_request(struct move *move);
int images_move(struct move *move);
