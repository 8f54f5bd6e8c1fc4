/* Each tenant takes a handful of round trips, one after another, so several threads share them. */
#include "plugins/rados-placement/tenant/provision.h"

#include <string.h>

#include "plugins/common/lock.h"
#include "plugins/common/output.h"
#include "plugins/rados-placement/pools/access.h"

enum {
    THREADS_MAX = 16,
    PROGRESS_FROM = 100, /* tenants */
};

struct work {
    struct cluster *cluster;
    const struct tenants *tenants;
    const uint32_t *nodes;
    size_t count;

    pthread_mutex_t lock; /* of the rest */
    size_t next;
    struct progress progress;
    int result;
    char *cause;
};

/* Notes how the last tenant went, and gives the next, or TREE_NONE. */
static uint32_t take_next(struct work *work, int last_result)
{
    HOLD(&work->lock);
    if (last_result < 0 && work->result == 0) {
        work->result = last_result;
        work->cause = must_copy(failure());
    }
    if (work->result < 0 || work->next == work->count)
        return TREE_NONE;
    if (work->count >= PROGRESS_FROM)
        progress_show(&work->progress, (double)work->next / (double)work->count,
                      "setting up %zu tenants", work->count);
    return work->nodes[work->next++];
}

static void *provision_some(void *context)
{
    struct work *work = context;
    int r = 0;
    for (uint32_t node; (node = take_next(work, r)) != TREE_NONE;) {
        const struct layout *layout = &work->tenants->nodes[node].layout;
        AUTO_FREE char *path = tree_path(work->tenants->tree, node);
        r = layout->home ? tenant_provision(work->cluster, path, layout) : 0;
    }
    return NULL;
}

int provision_tenants(struct cluster *cluster, const struct tenants *tenants, const uint32_t *nodes,
                      size_t count)
{
    struct work work = {cluster, tenants, nodes, count, PTHREAD_MUTEX_INITIALIZER};
    pthread_t threads[THREADS_MAX];
    size_t started = 0;
    while (started + 1 < count && started + 1 < THREADS_MAX &&
           pthread_create(&threads[started], NULL, provision_some, &work) == 0)
        started++;
    provision_some(&work);
    while (started > 0)
        pthread_join(threads[--started], NULL);
    progress_end(&work.progress);

    AUTO_FREE char *cause = work.cause;
    if (work.result < 0)
        return fail(work.result, "%s. The change is recorded; repeat the command to finish it",
                    cause);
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
