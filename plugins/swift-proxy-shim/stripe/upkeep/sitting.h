/* What `rais evacuate` and `rais recover` share: their job, their progress and their findings. */
#pragma once

#include "plugins/common/output.h"
#include "plugins/swift-proxy-shim/stripe/upkeep/upkeep.h"

struct sitting {
    struct invocation *call;
    struct upkeep upkeep;
    struct shard_tally tally;
    struct progress progress;
    json_t *failures;
};

/* Loads the settings and the --rate flag, calls `work`, and frees all. Returns what that returns.
 */
int sitting_run(struct invocation *call, int (*work)(struct sitting *sitting));
/*
 * Ends the line of progress. With --format json it prints `result`, which it takes, together with
 * the failures, and returns false; else the caller is to print its summary.
 */
bool sitting_conclude(struct sitting *sitting, json_t *result);
