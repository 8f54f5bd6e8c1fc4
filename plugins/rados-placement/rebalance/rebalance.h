/* Carrying plans out, for the command and the daemon alike. One rebalance runs at a time. */
#pragma once

#include "plugins/rados-placement/move/mover.h"
#include "plugins/rados-placement/plan/proposal.h"

#define REBALANCE_LEASE "rebalance"

/* How a rebalance tells what it is doing. Only `planned` and `moving` may be NULL. */
struct rebalance_observer {
    void (*planned)(const json_t *proposal, void *context);
    /* As move_options.progress, for move `number` of `count`. */
    void (*moving)(const struct move_report *report, size_t number, size_t count, void *context);
    void (*moved)(const struct move_report *report, void *context);
    void (*note)(const char *text, void *context);
    void *context;
};

struct rebalance {
    struct proposal_request planning; /* its `held` is set for you */
    uint64_t rate;                    /* bytes a second; 0 for no limit */
    struct rebalance_observer observer;

    /* Paths of tenants that are not to move. Gains those that could not, or not all. */
    struct map held;
    struct strings created_pools, removed_pools;
    json_t *outcome; /* the last proposal, which shows how things stand afterwards */
};

/*
 * Finishes an interrupted rebalance, then plans and moves until nothing is left to move, and
 * removes the pools that are no longer needed. -EBUSY if another is running; -ECANCELED if it is
 * cancelled; -EINTR if told to stop. After that, or a failed move, it can be run again.
 */
int rebalance_run(struct rebalance *rebalance);
/* Cancels the rebalance, running or not, and its move. -ENOENT if there is none. */
int rebalance_cancel(struct rebalance *rebalance);
void rebalance_clear(struct rebalance *rebalance);
