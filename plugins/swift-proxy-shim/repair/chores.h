/*
 * A bounded batch of paths that need mending, and the passes that mend it. Hints and scrubs both
 * end here, so there is one way in which repair ever writes to a cluster.
 */
#pragma once

#include "plugins/swift-proxy-shim/hints/notice.h"
#include "plugins/swift-proxy-shim/repair/job.h"

/* A batch is full at this size. What its paths depend on may make it up to ten times larger. */
#define CHORES_PER_BATCH 1000

struct chore {
    struct path path;
    cluster_set wrong;     /* the clusters that may yet need mending */
    cluster_set damaged;   /* see struct dossier */
    cluster_set failed;    /* those of `wrong` that are not to be tried again in this batch */
    cluster_set on_record; /* those of `wrong` that a hint is known to name */
    const char *problem;   /* see struct finding */
    char *reason;          /* why the last try did not succeed, or NULL */
};

/* A zeroed batch is an empty one. */
struct chores {
    struct chore **items;
    size_t count, capacity;
    struct map by_path;
};

/* Adds the path, or if it is there, adds to its `wrong`. The chore lives as long as the batch. */
struct chore *chores_add(struct chores *chores, const struct path *path, cluster_set wrong);
void chores_free(struct chores *chores);
#define AUTO_CHORES CLEANUP(chores_free)

/*
 * Mends all that can be mended, one cluster at a time and under a notice, and reports each change.
 * A chore that is left keeps a reachable cluster in `wrong`. Waits for other repairers. Fails if a
 * cluster that was reachable fails, or with -ECANCELED.
 */
int chores_mend(struct job *job, struct chores *chores);
/* Reports each chore that is left as failed. */
void chores_report_left(struct job *job, const struct chores *chores);

/* Posts a notice on the reachable clusters, waiting for as long as another repairer has one. */
int chores_post_notice(struct job *job, unsigned target, struct notice **notice);
