/*
 * How far a walk has come. It is stored on every cluster, so any machine can resume it, and a
 * cluster that is wiped meanwhile gives itself away by having lost it.
 */
#pragma once

#include <jansson.h>

#include "plugins/swift-proxy-shim/repair/job.h"

struct checkpoint {
    char *name;
    const char *purpose; /* "scrub", "repair" or "fill" */
    char *scope;         /* the one that the walk is in; NULL before the first */
    char *container;     /* with `object`, the last path that is done; either may be NULL */
    char *object;
    cluster_set incomplete; /* lack something that the walk has passed, and no hint says so */
    bool stored;            /* it was on every reachable cluster when last read or written */
    double saved_at;        /* since 1970 */
    uint64_t saved_by;
};

/* An empty checkpoint for the walk that `identity` describes. */
struct checkpoint checkpoint_for(const char *purpose, const char *identity);
/*
 * Loads it, and the job's tally, if every reachable cluster has it and it is not over a week old.
 * Returns 1 if so, 0 if not, or an error.
 */
int checkpoint_load(struct job *job, struct checkpoint *checkpoint);
/* Stores it with the job's tally. Adds the clusters that have lost it to `incomplete`. */
int checkpoint_save(struct job *job, struct checkpoint *checkpoint);
void checkpoint_move(struct checkpoint *checkpoint, const char *scope, const struct path *done);
void checkpoint_free(struct checkpoint *checkpoint);

/* The tally as commands print it and checkpoints store it. */
json_t *tally_to_json(const struct tally *tally);
