/* Each tenant takes a handful of round trips, one after another, so several threads share them. */
#include "plugins/rados-placement/tenant/provision.h"

#include <string.h>

#include "plugins/common/lock.h"
#include "plugins/common/output.h"
#include "plugins/rados-placement/pools/access.h"
#include "plugins/rados-placement/pools/parallel.h"

enum {
    THREADS_MAX = 16,
    PROGRESS_FROM = 100, /* tenants */
};

struct work {
    struct cluster *cluster;
    const struct tenants *tenants;
    const uint32_t *nodes;
    size_t count;

    pthread_mutex_t lock; /* of `progress` */
    struct progress progress;
};

static int provision_one(size_t index, void *context)
{
    struct work *work = context;
    if (work->count >= PROGRESS_FROM) {
        HOLD(&work->lock);
        progress_show(&work->progress, (double)index / (double)work->count,
                      "setting up %zu tenants", work->count);
    }
    const struct layout *layout = &work->tenants->nodes[work->nodes[index]].layout;
    AUTO_FREE char *path = tree_path(work->tenants->tree, work->nodes[index]);
    return layout->home ? tenant_provision(work->cluster, path, layout) : 0;
}

int provision_tenants(struct cluster *cluster, const struct tenants *tenants, const uint32_t *nodes,
                      size_t count)
{
    struct work work = {cluster, tenants, nodes, count, PTHREAD_MUTEX_INITIALIZER};
    int r = parallel_run(count, THREADS_MAX, provision_one, &work);
    progress_end(&work.progress);
    if (r < 0)
        return fail(r, "%s. The change is recorded; repeat the command to finish it", failure());
    return 0;
}

uint32_t *subtree_nodes(const struct tree *tree, uint32_t top, size_t *count)
{
    uint32_t *order = tree_order(tree);
    size_t first = 0;
    while (order[first] != top)
        first++;
    *count = 1;
    while (first + *count < tree->count &&
           tree->nodes[order[first + *count]].depth > tree->nodes[top].depth)
        ++*count;
    memmove(order, order + first, *count * sizeof *order);
    return order;
}
