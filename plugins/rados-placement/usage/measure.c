/* Decides which pools to scan, and tells each scan whose namespaces it will meet. */
#include "plugins/rados-placement/usage/measure.h"

#include <inttypes.h>

#include "plugins/common/clock.h"
#include "plugins/rados-placement/usage/scan.h"

static void add_resident(struct map *residents, const struct strings *pools, struct layout *layout)
{
    for (size_t i = 0; i < pools->count; i++) {
        struct map *of_pool = map_get(residents, pools->items[i]);
        if (of_pool)
            map_put(of_pool, layout_namespace(layout, pools->items[i]), layout);
    }
}

/* For each pool, a map as in scan_request.residents. */
static struct map find_residents(const struct tenants *tenants)
{
    struct map residents = {0};
    MAP_FOREACH (entry, &tenants->pools)
        map_put(&residents, entry->key, NEW(struct map));
    for (uint32_t node = 1; node < tenants->tree->count; node++) {
        struct layout *layout = &tenants->nodes[node].layout;
        add_resident(&residents, &layout->former, layout);
        add_resident(&residents, &layout->pools, layout);
    }
    return residents;
}

static void free_residents(void *of_pool)
{
    map_free(of_pool, NULL);
    free(of_pool);
}

/* NULL if the counters cannot be had, which only means that the pool is scanned every time. */
static char *make_stamp(struct cluster *cluster, const struct tenants *tenants,
                        const struct pool *pool)
{
    AUTO_BUFFER struct buffer stamp = {0};
    buffer_printf(&stamp, "%" PRIu64, tenants->revision);
    const char *names[] = {pool->name, pool->data_pool};
    for (size_t i = 0; i < COUNT_OF(names) && names[i]; i++) {
        AUTO_IOCTX rados_ioctx_t io = NULL;
        struct rados_pool_stat_t counters;
        if (cluster_open_pool(cluster, names[i], NULL, &io) < 0 ||
            rados_ioctx_pool_stat(io, &counters) < 0)
            return NULL;
        buffer_printf(&stamp, "/%" PRIu64 "/%" PRIu64, counters.num_objects, counters.num_wr);
    }
    return buffer_take(&stamp);
}

static int measure_pools(struct cluster *cluster, const struct tenants *tenants,
                         enum measure_scope scope, struct scan_request request, struct usage *usage)
{
    struct map residents = find_residents(tenants);
    struct map measured = {0};
    int r = 0;
    MAP_FOREACH (entry, &tenants->pools) {
        const struct pool *pool = entry->value;
        if (r < 0 || !pool->ready)
            continue;
        AUTO_FREE char *stamp =
            scope == MEASURE_CHANGED ? make_stamp(cluster, tenants, pool) : NULL;
        const struct pool_usage *old = map_get(&usage->pools, pool->name);
        if (stamp && old && text_equal(old->stamp, stamp)) {
            map_put(&measured, pool->name, map_remove(&usage->pools, pool->name));
            continue;
        }
        struct pool_usage *result = NEW(struct pool_usage);
        result->stamp = TAKE(stamp);
        map_put(&measured, pool->name, result);
        request.pool = pool->name;
        request.residents = map_get(&residents, pool->name);
        r = scan_pool(cluster, &request, result);
        /* Someone has removed the pool. The plan says so. */
        if (r == -ENOENT)
            pool_usage_free(map_remove(&measured, pool->name));
        r = r < 0 && r != -ENOENT ? fail_context(r, "measuring the pool %s", pool->name) : 0;
    }
    map_free(&residents, free_residents);
    map_free(&usage->pools, pool_usage_free);
    usage->pools = measured;
    return r;
}

int usage_measure(const struct config *config, struct cluster *cluster,
                  const struct tenants *tenants, enum measure_scope scope,
                  struct progress *progress, struct usage **usage)
{
    const struct config_section *settings = config_main(config);
    struct pace pace = {(double)config_count(settings, "tenantry placement scan rate")};
    const struct scan_request request = {
        .exact_objects = config_count(settings, "tenantry placement exact objects"),
        .pace = &pace,
        .progress = progress,
    };
    AUTO(usage) *measured = NULL;
    int r = usage_load(cluster, &measured);
    if (r == 0)
        r = measure_pools(cluster, tenants, scope, request, measured);
    if (progress)
        progress_end(progress);
    if (r < 0)
        return r;

    measured->measured_at = clock_wall();
    usage_note_growth(measured, tenants,
                      config_number(settings, "tenantry placement growth period"));
    /* Without tenants there may be no catalog, and looking should not create one. */
    r = tenants->revision > 0 ? usage_store(cluster, measured) : 0;
    if (r == 0)
        *usage = TAKE(measured);
    return r;
}
