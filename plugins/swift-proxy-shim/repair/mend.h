/* Making one cluster right about one path: steps 2 to 5 in docs/swift-consistency.md. */
#pragma once

#include "plugins/swift-proxy-shim/hints/notice.h"
#include "plugins/swift-proxy-shim/repair/chores.h"

/* The work done on one cluster under one notice. */
struct pass {
    struct job *job;
    struct chores *chores;
    unsigned target;
    const struct notice *notice;
    struct map trees; /* for dossier_open() */
    bool abandoned;   /* a cluster has failed, and the notice is to go at once */
};

/*
 * Returns 0 once the target is right, and its hints are settled. Either way it updates the
 * chore's `wrong`. -EAGAIN if other chores must come first, which it adds to the batch.
 */
int mend_path(struct pass *pass, struct chore *chore);
