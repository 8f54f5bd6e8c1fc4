/* Measures one pool. Ceph keeps no figures for a namespace, so this lists and stats objects. */
#pragma once

#include "plugins/common/output.h"
#include "plugins/rados-placement/usage/pace.h"
#include "plugins/rados-placement/usage/usage.h"

struct scan_request {
    const char *pool;
    const struct map *residents; /* namespace in this pool to its tenant's `struct layout` */
    uint64_t exact_objects;      /* how many are all measured, before sampling sets in */
    struct pace *pace;
    struct progress *progress; /* or NULL */
};

/* Fills a zeroed `result`, which the caller frees even after a failure. */
int scan_pool(struct cluster *cluster, const struct scan_request *request,
              struct pool_usage *result);
