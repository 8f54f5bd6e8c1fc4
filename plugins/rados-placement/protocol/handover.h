/*
 * The moment at which an image changes pools: rbd_migration_prepare(), made safe to kill and safe
 * to race. Whoever has the image open does it, and otherwise the mover.
 *
 * While it runs, a marker beside the gate names the image, and the process at work watches that
 * marker. A marker that nobody watches was abandoned, and the next one to need the image fences
 * that process and mends it.
 */
#pragma once

#include "plugins/rados-placement/protocol/gate.h"
#include "plugins/rados-placement/protocol/route.h"

/*
 * Starts the migration of a closed image between two of the route's pools. After 0 it is opened in
 * `to`. After a failure it is where it was, or else handover_await() will bring it back.
 * -EBUSY if someone has it open.
 */
int handover_run(struct gate *gate, const struct route *route, const char *image, const char *from,
                 const char *to);

/* Returns when no handover of `image` (of any, if NULL) is under way or abandoned. */
int handover_await(struct gate *gate, const char *image, uint64_t *revision);
/* If this still gives the revision that handover_await() gave, no handover has begun since. */
int handover_revision(struct gate *gate, uint64_t *revision);
