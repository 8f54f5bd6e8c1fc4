/*
 * Turns the rules of a problem into zones: sets of tenants that may share pools, with those pools.
 * Each zone can then be packed as if there were no rules.
 *
 * No record says whose a pool is. It belongs to the zone of what is pinned to it, or else to the
 * zone that has most of its data, so a change of rules moves the smaller side.
 */
#pragma once

#include "core/placement/placement.h"

#define NO_ZONE UINT32_MAX

struct zones {
    uint32_t *classes; /* of each zone */
    size_t count;
    uint32_t *of_pool;  /* NO_ZONE for a pool that no zone has a claim to */
    uint32_t *of_node;  /* by its rules, pins aside */
    uint32_t *node_pin; /* inherited, or NO_POOL */
};

struct zones *zones_new(const struct placement_problem *problem);
void zones_free(struct zones *zones);
DEFINE_AUTO(zones, zones_free)

/*
 * Gives a piece of the problem as the rules leave it: in its pool, in the one that it is pinned to,
 * or in none. Returns its zone; NO_ZONE if it is stuck in a pool that has none.
 */
uint32_t zones_admit(const struct zones *zones, const struct placement_problem *problem,
                     uint32_t index, struct piece *piece);
