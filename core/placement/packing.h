/*
 * What the algorithms work on: the pieces of one zone, and its bins. A zone is the tenants that may
 * share pools, so by now classes, pins and pools of one's own have been dealt with (zones.h).
 */
#pragma once

#include "core/placement/lineage.h"
#include "core/placement/placement.h"

struct bin {
    uint64_t load;
    uint32_t pool; /* in the problem; NO_POOL for a bin that the algorithm opened */
    bool closed;
};

struct packing {
    const struct lineage *lineage;
    /* Here a `pool` is the number of a bin, and a `tenant`, like any node, is a position. */
    struct piece *pieces;
    size_t piece_count, piece_capacity;
    struct bin *bins;
    size_t bin_count, bin_capacity;

    uint64_t size;    /* SIZE */
    uint64_t fill;    /* AF x SIZE, at least 1 */
    uint64_t limit;   /* RF x SIZE */
    size_t bins_left; /* how many more may be opened */
    bool frugal;      /* open a bin only when nothing else fits */
};

/* Some of a packing's pieces, by number. */
struct members {
    uint32_t *pieces;
    size_t count;
};

/* Opens an empty bin. -ENOSPC if none is left. */
int packing_open_bin(struct packing *packing, uint32_t *bin);
/* Puts a piece into a bin, or into NO_POOL. A piece keeps the first reason that it is given. */
void packing_move(struct packing *packing, uint32_t piece, uint32_t bin,
                  enum placement_reason reason);
/* Cuts `size` off a larger piece and returns the new piece, which is in the same bin. */
uint32_t packing_cut(struct packing *packing, uint32_t piece, uint64_t size);
/*
 * The paper's "fixing the tree": cuts divisible pieces that have no bin until each fits one.
 * -ENOSPC if that makes more full pieces than there can be bins.
 */
int packing_cut_oversized(struct packing *packing);

/* How many of the sorted `members` lie before `position`. */
size_t packing_rank(const struct packing *packing, struct members members, uint32_t position);
/* How many of the sorted `members` belong to the subtree of `node`. */
size_t packing_count_below(const struct packing *packing, struct members members, uint32_t node);
/* The pieces without a bin, or else those with one, sorted by position. The caller frees the list.
 */
struct members packing_select(const struct packing *packing, bool homeless);

static inline void members_free(struct members *members)
{
    free(members->pieces);
}
#define AUTO_MEMBERS CLEANUP(members_free)
