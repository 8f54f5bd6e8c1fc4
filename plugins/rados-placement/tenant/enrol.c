/*
 * An attempt applies the changes to the loaded tree and plans. If the plan needs a pool that does
 * not exist, the attempt creates it and starts again, so that tenants are only ever committed into
 * pools that are ready, and only after everything that can be refused has been checked.
 */
#include "plugins/rados-placement/tenant/enrol.h"

#include "plugins/common/clock.h"
#include "plugins/common/log.h"
#include "plugins/rados-placement/plan/model.h"
#include "plugins/rados-placement/tenant/preference.h"
#include "plugins/rados-placement/tenant/provision.h"

enum {
    ATTEMPTS_MAX = 100
};

static int blame(const struct enrolment *enrolment, const struct tenant_change *change, int code)
{
    return enrolment->file ? fail_context(code, "%s:%zu", enrolment->file, change->line) : code;
}

static int adopt(const struct enrolment *enrolment, const struct tenant_change *change,
                 struct layout *layout)
{
    const char *namespace;
    AUTO_FREE char *pool = tenant_change_adoption(change, &namespace);
    if (text_equal(layout->adopted_pool, pool) && text_equal(layout->adopted_namespace, namespace))
        return 0;
    if (layout->home)
        return fail(-EEXIST, "%s has a pool already, so it cannot adopt %s",
                    change->fields[FIELD_PATH], change->fields[FIELD_ADOPT]);
    if (rados_pool_lookup(enrolment->cluster->rados, pool) < 0)
        return fail(-ENOENT, "there is no pool %s to adopt", pool);
    uint32_t owner = tenants_find_namespace(enrolment->tenants, pool, namespace);
    if (owner != TREE_NONE) {
        AUTO_FREE char *path = tree_path(enrolment->tenants->tree, owner);
        return fail(-EEXIST, "%s belongs to tenant %s already", change->fields[FIELD_ADOPT], path);
    }
    layout_adopt(layout, pool, namespace);
    return 0;
}

static int apply(struct enrolment *enrolment, const struct tenant_change *change, uint32_t *node)
{
    struct tenants *tenants = enrolment->tenants;
    const char *path = change->fields[FIELD_PATH];
    int r = enrolment->mode == ENROL_SET ? tenants_find(tenants, path, node)
                                         : tenants_add(tenants, path, node);
    if (r < 0)
        return r;
    struct tenant *tenant = &tenants->nodes[*node];
    bool is_new = enrolment->mode != ENROL_SET && !tenant->layout.home;
    if (enrolment->mode == ENROL_ADD && !is_new) {
        /* In case the command that added it was killed before it got that far. */
        r = provision_tenants(enrolment->cluster, tenants, node, 1);
        return r < 0 ? r
                     : fail(-EEXIST,
                            "there is a tenant %s already; `tenantry tenant set` changes it", path);
    }

    bool changed;
    r = tenant_change_apply(change, tenant, &changed);
    if (r == 0 && change->fields[FIELD_ADOPT])
        r = adopt(enrolment, change, &tenant->layout);
    if (r == 0 && (is_new || changed))
        tenants_put(tenants, *node);
    enrolment->added += is_new;
    enrolment->changed += changed && !is_new;
    return r;
}

/* Makes a pool that a tenant names one of Tenantry's, and counts it if it was not. */
static int record_pool(struct enrolment *enrolment, uint32_t node, const char *name, size_t *count)
{
    const struct pool *pool = name ? map_get(&enrolment->tenants->pools, name) : NULL;
    if (!name || (pool && pool->ready))
        return 0;
    struct pool_class class;
    int r = pool_class_find(enrolment->config,
                            tenants_inherited(enrolment->tenants, node).class_name, &class);
    if (r < 0)
        return r;
    ++*count;
    if (strings_contain(&enrolment->new_pools, name))
        return 0;
    if (pool ? !pool->created : rados_pool_lookup(enrolment->cluster->rados, name) >= 0)
        return pool_adopt(enrolment->cluster, &class, name);
    strings_add(&enrolment->new_pools, name);
    return pool_create(enrolment->cluster, &class, name);
}

static int record_named_pools(struct enrolment *enrolment, const uint32_t *nodes)
{
    size_t recorded = 0;
    for (size_t i = 0; i < enrolment->count; i++) {
        const struct tenant *tenant = &enrolment->tenants->nodes[nodes[i]];
        const struct tenant_change *change = &enrolment->changes[i];
        int r = change->fields[FIELD_ADOPT] && tenant->layout.former.count == 0
                    ? record_pool(enrolment, nodes[i], tenant->layout.adopted_pool, &recorded)
                    : 0;
        if (r == 0)
            r = record_pool(enrolment, nodes[i], tenant->own.pin, &recorded);
        if (r < 0)
            return blame(enrolment, change, r);
    }
    return recorded > 0 ? -ECANCELED : 0;
}

static int create_new_pools(struct enrolment *enrolment, const struct model *model)
{
    for (uint32_t pool = (uint32_t)model->problem.pool_count; pool < model->plan->pool_count;
         pool++) {
        const char *name = model->pool_names.items[pool];
        int r = pool_create(enrolment->cluster, model_class(model, pool), name);
        if (r < 0)
            return r;
        strings_add(&enrolment->new_pools, name);
    }
    return -ECANCELED;
}

/* A tenant that is declared larger than a pool gets a share of the hash space in each of several.
 */
static void follow_plan(struct tenants *tenants, const struct model *model)
{
    AUTO_FREE uint64_t *placed = must_alloc(tenants->tree->count, sizeof *placed);
    for (size_t i = 0; i < model->plan->piece_count; i++) {
        const struct piece *piece = &model->plan->pieces[i];
        if (model->pieces[piece->origin].pool != NO_POOL)
            continue;
        struct tenant *tenant = &tenants->nodes[piece->tenant];
        const char *pool = model->pool_names.items[piece->pool];
        if (!tenant->layout.home) {
            layout_place(&tenant->layout, pool);
        } else {
            double start = (double)placed[piece->tenant] / (double)tenant->size * UINT32_MAX;
            layout_assign(&tenant->layout, (struct hash_range){(uint32_t)start + 1, UINT32_MAX},
                          NULL, pool);
        }
        placed[piece->tenant] += piece->size;
        tenants_put(tenants, piece->tenant);
    }
}

static int place_newcomers(struct enrolment *enrolment, const uint32_t *nodes)
{
    AUTO_FREE bool *newcomers = must_alloc(enrolment->tenants->tree->count, sizeof *newcomers);
    for (size_t i = 0; i < enrolment->count; i++)
        newcomers[nodes[i]] = true;

    AUTO(usage) *usage = NULL;
    AUTO(model) *model = NULL;
    int r = usage_load(enrolment->cluster, &usage);
    const struct model_request request = {enrolment->config, enrolment->cluster, enrolment->tenants,
                                          usage, .newcomers = newcomers};
    if (r == 0)
        r = model_solve(&request, &model);
    if (r != 0)
        return r;
    if (model->plan->pool_count > model->problem.pool_count)
        return create_new_pools(enrolment, model);
    prefer_pools(model);
    follow_plan(enrolment->tenants, model);
    return 0;
}

static int check_total(const struct tenants *tenants)
{
    uint64_t total = 0;
    for (size_t node = 0; node < tenants->tree->count && total <= INT64_MAX / 2; node++)
        total += tenants->nodes[node].size;
    return total <= INT64_MAX / 2 ? 0
                                  : fail(-ERANGE, "the declared sizes add up to more than 4 EiB");
}

/* -ECANCELED asks for another attempt. */
static int attempt(struct enrolment *enrolment, uint32_t *nodes)
{
    tenants_free(TAKE(enrolment->tenants));
    enrolment->added = enrolment->changed = 0;
    int r = tenants_load(enrolment->cluster, &enrolment->tenants);
    for (size_t i = 0; r == 0 && i < enrolment->count; i++) {
        r = apply(enrolment, &enrolment->changes[i], &nodes[i]);
        if (r < 0)
            return blame(enrolment, &enrolment->changes[i], r);
    }
    if (r == 0)
        r = check_total(enrolment->tenants);
    if (r == 0 && enrolment->rename)
        r = tenants_rename(enrolment->tenants, nodes[0], enrolment->rename);
    if (r == 0)
        r = record_named_pools(enrolment, nodes);
    if (r == 0 && enrolment->added > 0)
        r = place_newcomers(enrolment, nodes);
    return r < 0 ? r : tenants_commit(enrolment->cluster, enrolment->tenants);
}

/* Applications find a tenant by its path, so every one in the subtree is introduced again. */
static int provision_renamed(struct enrolment *enrolment)
{
    tenants_free(TAKE(enrolment->tenants));
    uint32_t top;
    int r = tenants_load(enrolment->cluster, &enrolment->tenants);
    if (r == 0)
        r = tenants_find(enrolment->tenants, enrolment->rename, &top);
    if (r != 0)
        return r;
    size_t count;
    AUTO_FREE uint32_t *nodes = subtree_nodes(enrolment->tenants->tree, top, &count);
    return provision_tenants(enrolment->cluster, enrolment->tenants, nodes, count);
}

static void warn_of_unknown_profiles(const struct enrolment *enrolment, const uint32_t *nodes)
{
    AUTO_STRINGS struct strings unknown = {0};
    for (size_t i = 0; i < enrolment->count; i++) {
        const char *sla = enrolment->tenants->nodes[nodes[i]].own.sla;
        if (!enrolment->changes[i].fields[FIELD_SLA] || !sla || strings_contain(&unknown, sla) ||
            config_find(enrolment->config, "sla", sla))
            continue;
        strings_add(&unknown, sla);
        log_warning("this host's configuration has no section [tenantry.sla.%s]", sla);
    }
}

int enrol(struct enrolment *enrolment)
{
    AUTO_FREE uint32_t *nodes = must_alloc(enrolment->count, sizeof *nodes);
    int r = model_check_settings(enrolment->config);
    if (r < 0)
        return r;
    for (int attempts = 0; (r = attempt(enrolment, nodes)) == -ECANCELED; attempts++) {
        if (attempts == ATTEMPTS_MAX)
            return fail(-EAGAIN, "others keep changing the tenants at the same time; try again");
        clock_sleep(0.002 * attempts);
    }
    if (r < 0)
        return r;
    warn_of_unknown_profiles(enrolment, nodes);
    if (enrolment->mode == ENROL_SET)
        return enrolment->rename ? provision_renamed(enrolment) : 0;
    return provision_tenants(enrolment->cluster, enrolment->tenants, nodes, enrolment->count);
}

void enrolment_clear(struct enrolment *enrolment)
{
    tenants_free(TAKE(enrolment->tenants));
    strings_free(&enrolment->new_pools);
}
