/*
 * The catalog and a measurement, put as a problem for core/placement, and the plan that solves it.
 * A tenant counts with what it has, or with the size declared for it if that is more.
 */
#pragma once

#include "core/placement/placement.h"
#include "plugins/rados-placement/pools/pools.h"
#include "plugins/rados-placement/usage/usage.h"

struct model_request {
    const struct config *config;
    struct cluster *cluster;
    const struct tenants *tenants;
    const struct usage *usage;
    const char *algorithm; /* NULL for the configured one */

    /* By node: tenants to give their first pool. If this is not NULL, nothing else moves. */
    const bool *newcomers;
    /* Paths of tenants that have to stay where they are; may be NULL. */
    const struct map *held;
};

enum piece_kind {
    PIECE_WHOLE,   /* all that a tenant has in one pool */
    PIECE_OBJECTS, /* of a tenant larger than a pool: its plain objects there, */
    PIECE_IMAGE,   /* ... or one image */
    PIECE_STUCK,   /* what no move takes */
};

/* What a piece of the problem stands for. */
struct piece_source {
    enum piece_kind kind;
    uint32_t first;                /* the first piece of the same tenant in the same pool */
    const char *image;             /* PIECE_IMAGE */
    const struct holding *holding; /* PIECE_OBJECTS */
};

/* Borrows everything in the request. */
struct model {
    struct model_request request;
    struct placement_problem problem;
    struct placement *plan;
    struct strings pool_names; /* by number in the plan, so including the new ones */
    struct pool_class *classes;
    struct piece_source *sources; /* by piece of the problem */

    struct placement_class *class_sizes;
    struct placement_pool *pools;
    struct placement_rule *rules;
    struct piece *pieces;
    size_t piece_capacity, source_capacity;
    struct map pool_numbers; /* name to its entry in `pools` */
};

/* Plans. Changes nothing in the cluster. -ENOSPC if no plan fits the budget of placement groups. */
int model_solve(const struct model_request *request, struct model **model);
void model_free(struct model *model);
DEFINE_AUTO(model, model_free)

/* The class of a pool of the plan. */
const struct pool_class *model_class(const struct model *model, uint32_t pool);

/* -EINVAL, with file and line, if the settings of placement contradict each other. */
int model_check_settings(const struct config *config);
