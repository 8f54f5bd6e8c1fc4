/* The data that an image holds, snapshot by snapshot: to weigh it, pace it, and verify its copy. */
#pragma once

#include "plugins/common/ceph/open_image.h"
#include "plugins/rados-placement/protocol/migration.h"

struct extent {
    uint64_t offset, length;
    int snapshot; /* its place in `snapshots`; their count for the head */
    bool exists;  /* false where data that an earlier snapshot had was discarded */
};

/* What each snapshot of a migration's source, and then its head, has changed. */
struct extents {
    struct snapshots snapshots;
    struct extent *items;
    size_t count, capacity;
    uint64_t bytes;
    uint64_t object_size;
};

/* Fills zeroed `extents`, in the order of the snapshots. */
int extents_read(const struct migration *migration, struct extents *extents);
void extents_free(struct extents *extents);
#define AUTO_EXTENTS CLEANUP(extents_free)

/*
 * Compares the target of an executed migration with its source: its snapshots, and its head too if
 * `with_head`. -EILSEQ if they differ. `tick` gets the fraction done, and ends it by failing.
 */
int extents_verify(const struct migration *migration, const struct extents *extents, bool with_head,
                   int (*tick)(double fraction, void *context), void *context);
