/* `tenantry tenant ls`, `where` and `keyring`. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "core/base/units.h"
#include "plugins/common/files.h"
#include "plugins/common/output.h"
#include "plugins/common/rate.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/pools/access.h"
#include "plugins/rados-placement/tenant/describe.h"
#include "plugins/rados-placement/tenant/provision.h"

static void add_setting(struct buffer *text, const char *name, const char *value)
{
    if (value && *value)
        buffer_printf(text, "%s%s %s", text->length ? "; " : "", name, value);
}

/* What is set on the node itself. */
static char *summarise_settings(const struct tenant *tenant, uint64_t late_writes)
{
    const struct tenant_policy *own = &tenant->own;
    AUTO_FREE char *weight = own->weight > 0 ? must_format("%g", own->weight) : NULL;
    AUTO_FREE char *reserve = format_rate(own->reserve_iops, own->reserve_bytes);
    AUTO_FREE char *limit = format_rate(own->limit_iops, own->limit_bytes);
    AUTO_FREE char *late = late_writes ? must_format("%" PRIu64, late_writes) : NULL;
    struct buffer text = {0};
    add_setting(&text, "class", own->class_name);
    add_setting(&text, "own", own->own_pools ? "pools" : NULL);
    add_setting(&text, "pin", own->pin);
    add_setting(&text, "weight", weight);
    add_setting(&text, "reserve", reserve);
    add_setting(&text, "limit", limit);
    add_setting(&text, "sla", own->sla);
    add_setting(&text, "adopted in", tenant->layout.adopted_pool);
    add_setting(&text, "LATE WRITES:", late);
    return buffer_take(&text);
}

static void print_tenants(const struct tenants *tenants, const struct usage *usage,
                          const uint32_t *nodes, size_t count, bool as_tree)
{
    const struct tree *tree = tenants->tree;
    AUTO_FREE uint64_t *used = must_alloc(tree->count, sizeof *used);
    AUTO_FREE uint64_t *declared = must_alloc(tree->count, sizeof *declared);
    for (uint32_t node = 1; node < tree->count; node++) {
        used[node] = usage_total(usage, &tenants->nodes[node].layout);
        declared[node] = tenants->nodes[node].size;
    }
    tree_sum(tree, used);
    tree_sum(tree, declared);

    AUTO_TABLE struct table table = table_start("TENANT|>SIZE|>USED|POOLS|SETTINGS");
    for (size_t i = 0; i < count; i++) {
        const struct tenant *tenant = &tenants->nodes[nodes[i]];
        AUTO_FREE char *path = tree_path(tree, nodes[i]);
        AUTO_FREE char *pools = strings_join(&tenant->layout.pools, ", ");
        AUTO_FREE char *settings =
            summarise_settings(tenant, usage_late_writes(usage, &tenant->layout));
        int indent = (int)(tree->nodes[nodes[i]].depth - tree->nodes[nodes[0]].depth);
        if (as_tree && indent > 0)
            table_cell(&table, "%*s%s", 2 * indent, "", tree->nodes[nodes[i]].name);
        else
            table_cell(&table, "%s", path);
        table_cell(&table, "%s", declared[nodes[i]] ? format_size(declared[nodes[i]]).text : "-");
        table_cell(&table, "%s", usage->measured_at > 0 ? format_size(used[nodes[i]]).text : "-");
        table_cell(&table, "%s", *pools ? pools : "-");
        table_cell(&table, "%s", settings);
    }
    table_print(&table);
}

static int run_ls(struct invocation *call)
{
    AUTO(cluster) *cluster = NULL;
    AUTO(tenants) *tenants = NULL;
    AUTO(usage) *usage = NULL;
    uint32_t top = TREE_ROOT;
    int r = cluster_connect(call->config, true, &cluster);
    if (r == 0)
        r = tenants_load(cluster, &tenants);
    if (r == 0 && call->operands.count > 0)
        r = tenants_find(tenants, call->operands.items[0], &top);
    if (r == 0)
        r = usage_load(cluster, &usage);
    if (r != 0)
        return r;

    size_t count;
    AUTO_FREE uint32_t *nodes = subtree_nodes(tenants->tree, top, &count);
    size_t first = top == TREE_ROOT ? 1 : 0;
    if (call->json) {
        json_t *list = json_array();
        for (size_t i = first; i < count; i++)
            json_array_append_new(list, tenant_describe(tenants, usage, nodes[i]));
        print_json(list);
    } else if (first == count) {
        print_line("There are no tenants yet. `tenantry tenant add PATH` adds one.");
    } else {
        print_tenants(tenants, usage, nodes + first, count - first, flag_text(call, "tree"));
    }
    return 0;
}

/* One tenant that has a pool, read without the rest of the tree. */
struct lookup {
    struct cluster *cluster;
    struct catalog *book;
    char *path;
    struct tenant tenant;
};

static int look_up(const struct invocation *call, struct lookup *found)
{
    if (tree_clean_path(call->operands.items[0], &found->path) < 0)
        return COMMAND_MISUSED;
    int r = cluster_connect(call->config, true, &found->cluster);
    if (r == 0)
        r = catalog_open(found->cluster, NULL, TENANTS_BOOK, &found->book);
    if (r == 0)
        r = tenant_fetch(found->book, found->path, &found->tenant, NULL);
    if (r == 0 && !found->tenant.layout.home)
        return fail(-ENOENT, "%s only groups other tenants; `tenantry tenant add` gives it a pool",
                    found->path);
    return r;
}

static void lookup_clear(struct lookup *found)
{
    tenant_clear(&found->tenant);
    free(found->path);
    catalog_close(found->book);
    cluster_close(found->cluster);
}

static int add_place(const struct lookup *found, const char *name, json_t *places,
                     struct table *table)
{
    const struct layout *layout = &found->tenant.layout;
    AUTO_POOL struct pool pool = {0};
    int r = pool_fetch(found->book, name, &pool, NULL);
    if (r < 0)
        return r;
    json_array_append_new(places,
                          json_pack("{s:s, s:s, s:s*}", "pool", name, "namespace",
                                    layout_namespace(layout, name), "data_pool", pool.data_pool));
    table_cell(table, "%s", name);
    table_cell(table, "%s",
               *layout_namespace(layout, name) ? layout_namespace(layout, name) : "\"\"");
    table_cell(table, "%.0f%%", 100 * layout_share(layout, name));
    table_cell(table, "%s%s%s", text_equal(name, layout->home) ? "here" : "-",
               pool.data_pool ? ", with their data in " : "", pool.data_pool ? pool.data_pool : "");
    return 0;
}

static int run_where(struct invocation *call)
{
    CLEANUP(lookup_clear) struct lookup found = {0};
    int r = look_up(call, &found);
    if (r != 0)
        return r;

    const struct layout *layout = &found.tenant.layout;
    const char *object = flag_text(call, "object");
    json_auto_t *places = json_array();
    AUTO_TABLE struct table table = table_start("POOL|NAMESPACE|>OBJECTS|NEW IMAGES");
    r = add_place(&found, object ? layout_object_pool(layout, object) : layout->home, places,
                  &table);
    for (size_t i = 0; r == 0 && !object && i < layout->pools.count; i++)
        if (!text_equal(layout->pools.items[i], layout->home))
            r = add_place(&found, layout->pools.items[i], places, &table);
    if (r == 0 && call->json)
        print_json(json_incref(places));
    else if (r == 0)
        table_print(&table);
    return r;
}

static int run_keyring(struct invocation *call)
{
    CLEANUP(lookup_clear) struct lookup found = {0};
    AUTO_FREE char *secret = NULL;
    int r = look_up(call, &found);
    if (r == 0)
        r = tenant_key(found.cluster, found.path, &found.tenant.layout, &secret);
    if (r != 0)
        return r;

    AUTO_FREE char *name = tenant_key_name(&found.tenant.layout);
    AUTO_FREE char *keyring = must_format("[%s]\n\tkey = %s\n", name, secret);
    const char *file = flag_text(call, "output");
    r = file ? file_replace(file, keyring, strlen(keyring), 0600) : 0;
    if (r < 0)
        return r;
    if (call->json)
        print_json(json_pack("{s:s, s:s*}", "name", name, "key", file ? NULL : secret));
    else
        printf("%s%s", file ? name : keyring, file ? "\n" : "");
    return 0;
}

const struct command tenant_ls_command = {
    .name = "tenant ls",
    .operands = "[PATH]",
    .summary = "List the tenants, or a subtree, with their pools",
    .details = "In the table, SIZE (as declared) and USED (as last measured) include subtenants.",
    .example = "tenantry tenant ls gold --tree",
    .flags = (const struct flag[]){{"tree", NULL, "Indent names instead of giving paths"}, {0}},
    .run = run_ls,
};

const struct command tenant_where_command = {
    .name = "tenant where",
    .operands = "PATH",
    .summary = "Show a tenant's pools and namespace",
    .details = "The first pool is the one for new images.",
    .example = "tenantry tenant where gold/eu/acme --format json",
    .flags =
        (const struct flag[]){{"object", "NAME", "Only the pool that this object belongs in"}, {0}},
    .run = run_where,
};

const struct command tenant_keyring_command = {
    .name = "tenant keyring",
    .operands = "PATH",
    .summary = "Print the cephx key that opens a tenant's namespace and no other",
    .details = "The key is created the first time, and stays the same through moves and renames.",
    .example = "tenantry tenant keyring gold/eu/acme --output acme.keyring",
    .flags =
        (const struct flag[]){
            {"output", "FILE", "Write it there, for the owner only, and print the user's name"},
            {0}},
    .run = run_keyring,
};
