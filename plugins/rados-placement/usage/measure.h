/* Measures every pool of the tenants, within `tenantry placement scan rate`. */
#pragma once

#include "plugins/common/output.h"
#include "plugins/rados-placement/usage/usage.h"

enum measure_scope {
    MEASURE_ALL,
    /* Keeps the stored figures of a pool whose counters have not changed. Those lag by seconds. */
    MEASURE_CHANGED,
};

/* Measures, and stores the result. `progress` may be NULL. -EINTR if told to stop. */
int usage_measure(const struct config *config, struct cluster *cluster,
                  const struct tenants *tenants, enum measure_scope scope,
                  struct progress *progress, struct usage **usage);
