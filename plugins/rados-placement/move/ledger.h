/*
 * The ledger of a move: each object that may have a copy, and the version of the source that the
 * copy was verified against. An object is entered before it is copied, so undoing a move misses no
 * copy; and a source is removed only at its version here, so no later write is ever deleted.
 */
#pragma once

#include "plugins/rados-placement/move/batch.h"

struct ledger {
    rados_ioctx_t io; /* the catalog's pool; borrowed */
    uint64_t move;
};

/* Sets `recorded`, `version` and `size` for those of the batch that are in the ledger. */
int ledger_look_up(const struct ledger *ledger, struct batch *batch);
/* Enters those that are not recorded, as unverified. */
int ledger_enter(const struct ledger *ledger, const struct batch *batch);
/* Stores the outcomes of copying, and takes out again those that were entered and not copied. */
int ledger_update(const struct ledger *ledger, const struct batch *batch);

/* Passes the whole ledger to `each`, a batch at a time, with the fraction that has been passed. */
int ledger_walk(const struct ledger *ledger,
                int (*each)(struct batch *batch, double fraction, void *context), void *context);
int ledger_remove(const struct ledger *ledger);
