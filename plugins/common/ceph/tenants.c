/*
 * Tenant and pool records: "tenant/PATH" and "pool/NAME" in one book. A field that is not set is
 * left out, which keeps a large tree small.
 */
#include "plugins/common/ceph/tenants.h"

#include <ctype.h>
#include <string.h>
#include <sys/random.h>

#include "plugins/common/clock.h"

#define TENANT_KEY "tenant/"
#define POOL_KEY   "pool/"

enum {
    RECORD_VERSION = 1,
    NAMESPACE_STEM_MAX = 24,
    UPDATE_TRIES = 100,
};

static char *copy_member(const json_t *record, const char *key)
{
    const char *text = json_text_at(record, key);
    return text ? must_copy(text) : NULL;
}

static void put_count(json_t *record, const char *key, uint64_t count)
{
    if (count > 0)
        json_object_set_new(record, key, json_integer((json_int_t)count));
}

static json_t *tenant_to_json(const struct tenant *tenant)
{
    const struct tenant_policy *own = &tenant->own;
    json_t *record = json_pack("{s:i, s:s*, s:s*, s:s*, s:o}", "version", RECORD_VERSION, "class",
                               own->class_name, "pin", own->pin, "sla", own->sla, "layout",
                               layout_to_json(&tenant->layout));

    if (own->weight > 0)
        json_object_set_new(record, "weight", json_real(own->weight));
    if (own->own_pools)
        json_object_set_new(record, "own_pools", json_true());
    put_count(record, "reserve_iops", own->reserve_iops);
    put_count(record, "reserve_bytes", own->reserve_bytes);
    put_count(record, "limit_iops", own->limit_iops);
    put_count(record, "limit_bytes", own->limit_bytes);
    put_count(record, "size", tenant->size);
    return record;
}

static int tenant_from_json(const json_t *record, const char *path, struct tenant *tenant)
{
    int rc = json_check_version(record, RECORD_VERSION, "its record");
    if (rc == 0)
        rc = layout_from_json(json_object_get(record, "layout"), &tenant->layout);
    if (rc < 0)
        return fail_context(rc, "tenant %s", path);

    tenant->size = json_count_at(record, "size");
    tenant->own = (struct tenant_policy){
        .class_name = copy_member(record, "class"),
        .pin = copy_member(record, "pin"),
        .sla = copy_member(record, "sla"),
        .weight = json_number_at(record, "weight"),
        .reserve_iops = json_count_at(record, "reserve_iops"),
        .reserve_bytes = json_count_at(record, "reserve_bytes"),
        .limit_iops = json_count_at(record, "limit_iops"),
        .limit_bytes = json_count_at(record, "limit_bytes"),
        .own_pools = json_is_true(json_object_get(record, "own_pools")),
    };
    return 0;
}

static json_t *pool_to_json(const struct pool *pool)
{
    json_t *record =
        json_pack("{s:i, s:s, s:s*, s:I, s:b, s:b}", "version", RECORD_VERSION, "class",
                  pool->class_name, "data_pool", pool->data_pool, "id", (json_int_t)pool->id,
                  "created", pool->created, "ready", pool->ready);
    put_count(record, "removers", pool->removers);
    return record;
}

static int pool_from_json(const json_t *record, const char *name, struct pool *pool)
{
    int rc = json_check_version(record, RECORD_VERSION, "its record");
    if (rc == 0 && !json_text_at(record, "class"))
        rc = fail(-EBADMSG, "its record has no class");
    if (rc < 0)
        return fail_context(rc, "pool %s", name);

    *pool = (struct pool){
        .name = must_copy(name),
        .class_name = copy_member(record, "class"),
        .data_pool = copy_member(record, "data_pool"),
        .id = (int64_t)json_count_at(record, "id"),
        .created = json_is_true(json_object_get(record, "created")),
        .ready = json_is_true(json_object_get(record, "ready")),
        .removers = json_count_at(record, "removers"),
    };
    return 0;
}

void tenant_clear(struct tenant *tenant)
{
    free(tenant->own.class_name);
    free(tenant->own.pin);
    free(tenant->own.sla);
    layout_free(&tenant->layout);
    *tenant = (struct tenant){0};
}

void pool_clear(struct pool *pool)
{
    free(pool->name);
    free(pool->class_name);
    free(pool->data_pool);
    *pool = (struct pool){0};
}

static void pool_free(void *pool)
{
    pool_clear(pool);
    free(pool);
}

void tenants_free(struct tenants *tenants)
{
    if (!tenants)
        return;
    for (size_t node = 0; node < tenants->tree->count; node++)
        tenant_clear(&tenants->nodes[node]);
    free(tenants->nodes);
    tree_free(tenants->tree);
    map_free(&tenants->pools, pool_free);
    json_decref(tenants->changes);
    free(tenants);
}

/* Grows the tree and the array beside it together. */
static int add_nodes(struct tenants *tenants, const char *path, uint32_t *node)
{
    int rc = tree_add(tenants->tree, path, node);
    tenants->nodes =
        must_grow(tenants->nodes, &tenants->capacity, tenants->tree->count, sizeof *tenants->nodes);
    return rc;
}

static int load_record(struct tenants *tenants, const char *key, const json_t *record)
{
    if (text_starts_with(key, POOL_KEY)) {
        const char *name = key + strlen(POOL_KEY);
        struct pool *pool = NEW(struct pool);
        map_put(&tenants->pools, name, pool);
        return pool_from_json(record, name, pool);
    }
    if (!text_starts_with(key, TENANT_KEY))
        return 0;

    const char *path = key + strlen(TENANT_KEY);
    size_t known = tenants->tree->count;
    uint32_t node;
    int rc = add_nodes(tenants, path, &node);
    if (rc < 0)
        return rc;
    /* Keys come in order, so the parent is known and this adds exactly one node. */
    if (tenants->tree->count != known + 1)
        return fail(-EBADMSG, "tenant %s: the catalog has no record of its parent", path);
    return tenant_from_json(record, path, &tenants->nodes[node]);
}

int tenants_load(struct cluster *cluster, struct tenants **tenants)
{
    AUTO(catalog) *book = NULL;
    AUTO(tenants) *loaded = NEW(struct tenants);
    json_auto_t *records = NULL;

    loaded->tree = tree_new();
    loaded->nodes = must_grow(NULL, &loaded->capacity, 1, sizeof *loaded->nodes);
    loaded->changes = json_object();

    int rc = catalog_open(cluster, NULL, TENANTS_BOOK, &book);
    if (rc == 0)
        rc = catalog_load(book, "", &records, &loaded->revision);
    if (rc < 0)
        return rc;

    const char *key;
    json_t *record;
    json_object_foreach (records, key, record) {
        rc = load_record(loaded, key, record);
        if (rc < 0)
            return rc;
    }
    *tenants = TAKE(loaded);
    return 0;
}

static int no_such_tenant(const char *path)
{
    return fail(-ENOENT, "there is no tenant %s; `tenantry tenant ls` lists them", path);
}

int tenants_find(const struct tenants *tenants, const char *path, uint32_t *node)
{
    AUTO_FREE char *clean = NULL;
    int rc = tree_clean_path(path, &clean);
    if (rc < 0)
        return rc;
    *node = tree_find(tenants->tree, clean);
    return *node == TREE_NONE ? no_such_tenant(clean) : 0;
}

uint32_t tenants_find_namespace(const struct tenants *tenants, const char *pool,
                                const char *namespace)
{
    for (uint32_t node = 1; node < tenants->tree->count; node++)
        if (text_equal(layout_namespace(&tenants->nodes[node].layout, pool), namespace))
            return node;
    return TREE_NONE;
}

#define INHERIT(field) (policy.field = policy.field ? policy.field : own->field)

struct tenant_policy tenants_inherited(const struct tenants *tenants, uint32_t node)
{
    struct tenant_policy policy = {0};

    for (; node != TREE_NONE; node = tenants->tree->nodes[node].parent) {
        const struct tenant_policy *own = &tenants->nodes[node].own;
        INHERIT(class_name);
        INHERIT(pin);
        INHERIT(sla);
        INHERIT(reserve_iops);
        INHERIT(reserve_bytes);
        INHERIT(limit_iops);
        INHERIT(limit_bytes);
        policy.weight = policy.weight > 0 ? policy.weight : own->weight;
        policy.own_pools |= own->own_pools;
    }
    return policy;
}

int tenants_commit(struct cluster *cluster, struct tenants *tenants)
{
    if (json_object_size(tenants->changes) == 0)
        return 0;

    AUTO(catalog) *book = NULL;
    int rc = catalog_open(cluster, NULL, TENANTS_BOOK, &book);
    if (rc == 0)
        rc = catalog_commit(book, tenants->changes, tenants->revision);
    if (rc < 0)
        return rc;
    tenants->revision++;
    json_object_clear(tenants->changes);
    return 0;
}

int tenants_update(struct cluster *cluster, int (*edit)(struct tenants *tenants, void *context),
                   void *context)
{
    for (int tries = 0; tries < UPDATE_TRIES; tries++) {
        AUTO(tenants) *tenants = NULL;
        int rc = tenants_load(cluster, &tenants);
        if (rc == 0)
            rc = edit(tenants, context);
        if (rc != 0)
            return rc;
        rc = tenants_commit(cluster, tenants);
        if (rc != -ECANCELED)
            return rc;
        clock_sleep(0.002 * tries);
    }
    return fail(-EAGAIN, "others keep changing the tenants at the same time; try again");
}

/* "acme-5f0c9e21b7d4": recognisable, safe in a capability, and never given out twice. */
static char *new_namespace(const char *name)
{
    AUTO_BUFFER struct buffer text = {0};
    uint64_t bits;

    for (const char *c = name; *c && text.length < NAMESPACE_STEM_MAX; c++)
        if (isascii(*c) && isalnum(*c))
            buffer_add_char(&text, (char)tolower(*c));
    if (getrandom(&bits, sizeof bits, 0) != sizeof bits)
        abort();
    return must_format("%s-%012llx", text.length > 0 ? text.data : "tenant",
                       (unsigned long long)(bits >> 16));
}

static void change(json_t *changes, const char *kind, const char *name, json_t *record)
{
    AUTO_FREE char *key = must_format("%s%s", kind, name);
    json_object_set_new(changes, key, record);
}

void tenants_put(struct tenants *tenants, uint32_t node)
{
    AUTO_FREE char *path = tree_path(tenants->tree, node);
    change(tenants->changes, TENANT_KEY, path, tenant_to_json(&tenants->nodes[node]));
}

int tenants_add(struct tenants *tenants, const char *path, uint32_t *node)
{
    uint32_t known = (uint32_t)tenants->tree->count;
    int rc = add_nodes(tenants, path, node);

    for (uint32_t added = known; added < tenants->tree->count; added++) {
        tenants->nodes[added].layout.namespace = new_namespace(tenants->tree->nodes[added].name);
        tenants_put(tenants, added);
    }
    return rc;
}

static bool is_within(const struct tree *tree, uint32_t node, uint32_t top)
{
    while (node > top)
        node = tree->nodes[node].parent;
    return node == top;
}

void tenants_remove(struct tenants *tenants, uint32_t node)
{
    for (uint32_t each = node; each < tenants->tree->count; each++) {
        if (!is_within(tenants->tree, each, node))
            continue;
        AUTO_FREE char *path = tree_path(tenants->tree, each);
        change(tenants->changes, TENANT_KEY, path, json_null());
    }
}

/* Records the subtree under `to` instead of `from`, if all its new paths are within the limits. */
static int copy_subtree(struct tenants *tenants, uint32_t node, const char *from, const char *to)
{
    json_auto_t *copies = json_object();

    for (uint32_t each = node; each < tenants->tree->count; each++) {
        if (!is_within(tenants->tree, each, node))
            continue;
        AUTO_FREE char *old = tree_path(tenants->tree, each);
        AUTO_FREE char *joined = must_format("%s%s", to, old + strlen(from));
        AUTO_FREE char *path = NULL;
        int rc = tree_clean_path(joined, &path);
        if (rc < 0)
            return rc;
        change(copies, TENANT_KEY, path, tenant_to_json(&tenants->nodes[each]));
    }
    json_object_update(tenants->changes, copies);
    return 0;
}

int tenants_rename(struct tenants *tenants, uint32_t node, const char *path)
{
    AUTO_FREE char *from = tree_path(tenants->tree, node);
    AUTO_FREE char *to = NULL;
    int rc = tree_clean_path(path, &to);
    if (rc < 0)
        return rc;
    if (tree_find(tenants->tree, to) != TREE_NONE)
        return fail(-EEXIST, "there is a tenant %s already", to);
    if (text_starts_with(to, from) && to[strlen(from)] == '/')
        return fail(-EINVAL, "%s cannot go inside itself, to %s", from, to);

    rc = copy_subtree(tenants, node, from, to);
    if (rc < 0)
        return rc;
    tenants_remove(tenants, node);

    char *slash = strrchr(to, '/');
    if (!slash)
        return 0;
    *slash = '\0';
    uint32_t parent;
    return tenants_add(tenants, to, &parent);
}

int tenant_fetch(struct catalog *book, const char *path, struct tenant *tenant, uint64_t *revision)
{
    AUTO_FREE char *key = must_format(TENANT_KEY "%s", path);
    json_auto_t *record = NULL;
    int rc = catalog_get(book, key, &record, revision);
    if (rc < 0)
        return rc;
    return record ? tenant_from_json(record, path, tenant) : no_such_tenant(path);
}

int pool_fetch(struct catalog *book, const char *name, struct pool *pool, uint64_t *revision)
{
    AUTO_FREE char *key = must_format(POOL_KEY "%s", name);
    json_auto_t *record = NULL;
    int rc = catalog_get(book, key, &record, revision);
    if (rc < 0)
        return rc;
    if (!record)
        return fail(-ENOENT, "%s is not one of Tenantry's pools", name);
    return pool_from_json(record, name, pool);
}

int tenant_current_path(struct cluster *cluster, const char *namespace, const char *was,
                        char **path)
{
    AUTO(catalog) *book = NULL;
    AUTO_TENANT struct tenant tenant = {0};
    int rc = catalog_open(cluster, NULL, TENANTS_BOOK, &book);
    if (rc == 0)
        rc = tenant_fetch(book, was, &tenant, NULL);
    if (rc == 0 && text_equal(tenant.layout.namespace, namespace)) {
        *path = must_copy(was);
        return 0;
    }

    AUTO(tenants) *tenants = NULL;
    rc = rc < 0 && rc != -ENOENT ? rc : tenants_load(cluster, &tenants);
    if (rc < 0)
        return rc;
    uint32_t node = tenants_find_namespace(tenants, NULL, namespace);
    if (node == TREE_NONE)
        return no_such_tenant(was);
    *path = tree_path(tenants->tree, node);
    return 0;
}

int tenant_store(struct catalog *book, const char *path, const struct tenant *tenant,
                 uint64_t revision)
{
    json_auto_t *changes = json_object();
    change(changes, TENANT_KEY, path, tenant_to_json(tenant));
    return catalog_commit(book, changes, revision);
}

int pool_store(struct catalog *book, const char *name, const struct pool *pool, uint64_t revision)
{
    json_auto_t *changes = json_object();
    change(changes, POOL_KEY, name, pool ? pool_to_json(pool) : json_null());
    return catalog_commit(book, changes, revision);
}
