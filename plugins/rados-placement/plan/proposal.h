/* A plan for the whole cluster, as JSON: what `plan` prints, and what `rebalance` carries out. */
#pragma once

#include "plugins/rados-placement/usage/measure.h"

struct proposal_request {
    const struct config *config;
    struct cluster *cluster;
    const char *algorithm;     /* NULL for the configured one */
    bool cached;               /* plan from the last measurement */
    enum measure_scope scope;  /* otherwise */
    const struct map *held;    /* paths of tenants that are not to move; may be NULL */
    struct progress *progress; /* may be NULL */
};

/* Measures and plans. docs/placement.md describes the result. -ENOSPC if no plan fits. */
int proposal_make(const struct proposal_request *request, json_t **proposal);

/* Draws the pools before and after, and lists the moves and warnings. */
void proposal_print(const json_t *proposal);
/* "3 moves, 1.2 GiB in all; 1 new pool", or NULL if there is nothing to do. The caller frees it. */
char *proposal_summary(const json_t *proposal);
