/* Turns "so many bytes of a tenant's objects" into a range of the hash space. Pure. */
#pragma once

#include "plugins/rados-placement/usage/usage.h"

/* The plain objects of one tenant in one pool. */
struct hash_space {
    const struct layout *layout;
    const char *pool;
    const struct holding *holding;
    uint64_t size; /* what the samples do not account for is taken to be spread evenly */
};

/*
 * The shortest range that ends at `last` and holds at least `bytes`, or else everything up to
 * `last`. It may span parts that are in other pools.
 */
struct hash_range cut_range(const struct hash_space *space, uint32_t last, uint64_t bytes);
