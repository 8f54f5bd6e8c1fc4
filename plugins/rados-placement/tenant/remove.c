/*
 * `tenantry tenant rm`. A tenant is retired first and struck from the catalog afterwards, so one
 * that a kill leaves in between is still listed, and can be removed again.
 */
#include "plugins/common/output.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/pools/access.h"
#include "plugins/rados-placement/tenant/describe.h"
#include "plugins/rados-placement/tenant/provision.h"

/* Strikes the retired tenants, by namespace, but none that has gained a subtenant or a pool. */
static int strike_retired(struct tenants *tenants, void *retired)
{
    const struct tree *tree = tenants->tree;
    AUTO_FREE bool *stays = must_alloc(tree->count, sizeof *stays);
    for (uint32_t node = (uint32_t)tree->count - 1; node > TREE_ROOT; node--) {
        const struct layout *now = &tenants->nodes[node].layout;
        const struct layout *then = map_get(retired, now->namespace);
        if (stays[node] || !then || !text_equal(then->home, now->home))
            stays[node] = stays[tree->nodes[node].parent] = true;
    }
    stays[TREE_ROOT] = true;
    for (uint32_t node = 1; node < tree->count; node++)
        if (!stays[node] && stays[tree->nodes[node].parent])
            tenants_remove(tenants, node);
    return 0;
}

/* Goes from the leaves up, and stops at the first tenant that cannot be removed. */
static int remove_subtree(struct cluster *cluster, const struct tenants *tenants, uint32_t top,
                          struct strings *removed)
{
    size_t count;
    AUTO_FREE uint32_t *nodes = subtree_nodes(tenants->tree, top, &count);
    struct map retired = {0};
    int r = 0;
    while (r == 0 && count-- > 0) {
        struct layout *layout = &tenants->nodes[nodes[count]].layout;
        AUTO_FREE char *path = tree_path(tenants->tree, nodes[count]);
        r = tenant_retire(cluster, path, layout);
        if (r == 0) {
            map_put(&retired, layout->namespace, layout);
            strings_add(removed, path);
        }
    }
    AUTO_FREE char *cause = must_copy(failure());
    int struck = tenants_update(cluster, strike_retired, &retired);
    map_free(&retired, NULL);
    if (struck < 0) {
        strings_free(removed);
        return struck;
    }
    return r < 0 ? fail(r, "%s", cause) : 0;
}

static int run_rm(struct invocation *call)
{
    AUTO(cluster) *cluster = NULL;
    AUTO(tenants) *tenants = NULL;
    uint32_t top;
    int r = cluster_connect(call->config, true, &cluster);
    if (r == 0)
        r = tenants_load(cluster, &tenants);
    if (r == 0)
        r = tenants_find(tenants, call->operands.items[0], &top);
    if (r != 0)
        return r;
    if (tenants->tree->nodes[top].first_child != TREE_NONE && !flag_text(call, "recursive"))
        return fail(-ENOTEMPTY, "%s has subtenants; remove them first, or give --recursive",
                    call->operands.items[0]);

    AUTO_STRINGS struct strings removed = {0};
    r = remove_subtree(cluster, tenants, top, &removed);
    if (call->json)
        print_json(json_pack("{s:o}", "removed", names_to_json(&removed)));
    for (size_t i = 0; !call->json && i < removed.count; i++)
        print_line("Removed %s.", removed.items[i]);
    return r;
}

const struct command tenant_rm_command = {
    .name = "tenant rm",
    .operands = "PATH",
    .summary = "Remove a tenant that has no data, with its key and namespace",
    .details = "Data is never deleted: a tenant that still has objects or images is refused.",
    .example = "tenantry tenant rm gold/eu/acme",
    .flags =
        (const struct flag[]){
            {"recursive", NULL, "Its subtenants too, stopping at the first that has data"}, {0}},
    .run = run_rm,
};
