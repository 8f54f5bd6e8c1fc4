/*
 * Placement over time, with no cluster: one class of pools, and tenants whose sizes change from
 * period to period. It sees one period at a time, so it cannot look ahead.
 */
#pragma once

#include "core/placement/placement.h"

struct simulation_settings {
    enum placement_algorithm algorithm;
    uint64_t size;
    double af, rf;
};

/* How one period ended. */
struct outcome {
    uint64_t total;
    uint64_t moved;     /* data that changed pool, at its size in this period */
    size_t moves;       /* pieces that did */
    size_t pools;       /* that hold something */
    double utilisation; /* total / (pools x SIZE) */
    double distance;    /* mean, over pools with several tenants, of the edges between two */
};

struct simulation {
    const struct tree *tree;
    struct simulation_settings settings;
    struct piece *pieces; /* the placement now: by tenant, then by pool; none has size 0 */
    size_t piece_count;
    size_t pool_count; /* pools are numbered from 0, and emptied ones are used again */
};

/* The tree is borrowed. It may gain nodes between periods. */
struct simulation *simulation_new(const struct tree *tree, struct simulation_settings settings);
void simulation_free(struct simulation *simulation);
DEFINE_AUTO(simulation, simulation_free)

/*
 * Plays a period in which each node has `sizes[node]`. Growth lands where the tenant already is, in
 * proportion. Fails as placement_plan() does, after which the simulation can only be freed.
 */
int simulation_step(struct simulation *simulation, const uint64_t *sizes, struct outcome *outcome);
