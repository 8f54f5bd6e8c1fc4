/*
 * One listing covers all namespaces, since listing one alone costs the OSDs just as much. Objects
 * come in the order of a hash, which has nothing to do with their size, so past the first few it is
 * enough to stat every n-th and count it n times. n doubles whenever the number seen has, which
 * makes the number of stats logarithmic in the size of the pool.
 */
#include "plugins/rados-placement/usage/scan.h"

#include "plugins/rados-placement/pools/listing.h"
#include "plugins/rados-placement/usage/images.h"

enum {
    STATS_IN_FLIGHT = 16,
    EXACT_IN_NAMESPACE = 64, /* so that no small tenant is left to chance */
};

/* Listing an object, in operations: an OSD lists about this many in the time of one stat. */
static const double listing_cost = 1.0 / 32;

struct namespace_seen {
    const struct layout *layout; /* NULL if it is no tenant's */
    struct holding *holding;
    bool has_images;
    uint64_t objects;
    uint64_t skipped; /* since the last one that was measured */
};

struct pending_stat {
    rados_completion_t completion; /* NULL while the slot is free */
    uint64_t size;
    uint64_t weight;
    uint32_t hash;
    bool is_late;
    struct namespace_seen *owner;
};

struct scan {
    const struct scan_request *request;
    struct pool_usage *result;
    rados_ioctx_t io; /* for everything but the listing */
    struct map namespaces;
    uint64_t objects;
    uint64_t stride;
    struct pending_stat stats[STATS_IN_FLIGHT];
    size_t next_stat;
};

static struct namespace_seen *find_namespace(struct scan *scan, const char *name)
{
    struct namespace_seen *seen = map_get(&scan->namespaces, name);
    if (seen)
        return seen;
    seen = NEW(struct namespace_seen);
    seen->layout = map_get(scan->request->residents, name);
    if (seen->layout) {
        seen->holding = NEW(struct holding);
        map_put(&scan->result->holdings, seen->layout->namespace, seen->holding);
    }
    map_put(&scan->namespaces, name, seen);
    return seen;
}

static int finish_stat(struct scan *scan, struct pending_stat *stat)
{
    if (!stat->completion)
        return 0;
    rados_aio_wait_for_complete_and_cb(stat->completion);
    int r = rados_aio_get_return_value(stat->completion);
    rados_aio_release(TAKE(stat->completion));
    if (r < 0)
        return r == -ENOENT ? 0 : fail_errno(r, "cannot stat an object");

    uint64_t bytes = stat->size * stat->weight;
    struct holding *holding = stat->owner->holding;
    if (!holding) {
        scan->result->foreign_bytes += bytes;
    } else if (stat->is_late) {
        holding->stuck_bytes += bytes;
    } else {
        holding->object_bytes += bytes;
        *APPEND(holding->samples, holding->sample_count, holding->sample_capacity) =
            (struct sample){bytes, stat->hash};
    }
    return 0;
}

static int start_stat(struct scan *scan, const struct listed *object, struct pending_stat wanted)
{
    struct pending_stat *stat = &scan->stats[scan->next_stat++ % STATS_IN_FLIGHT];
    int r = finish_stat(scan, stat);
    if (r < 0)
        return r;
    *stat = wanted;
    rados_aio_create_completion2(NULL, NULL, &stat->completion);
    rados_ioctx_set_namespace(scan->io, object->namespace);
    rados_ioctx_locator_set_key(scan->io, *object->locator ? object->locator : NULL);
    r = rados_aio_stat(scan->io, object->name, stat->completion, &stat->size, NULL);
    if (r < 0) {
        rados_aio_release(TAKE(stat->completion));
        return fail_errno(r, "cannot stat an object");
    }
    return pace_spend(scan->request->pace, 1);
}

static int take_plain_object(struct scan *scan, const struct listed *object,
                             struct namespace_seen *owner)
{
    struct pending_stat stat = {.hash = layout_hash(object->name), .owner = owner};
    if (owner->layout) {
        const char *belongs_in = layout_object_pool(owner->layout, object->name);
        stat.is_late = !text_equal(belongs_in, scan->request->pool);
        owner->holding->late_writes += stat.is_late;
        owner->holding->objects += !stat.is_late;
    }
    if (++scan->objects / scan->stride > scan->request->exact_objects)
        scan->stride *= 2;
    stat.weight = ++owner->skipped;
    if (++owner->objects > EXACT_IN_NAMESPACE && stat.weight < scan->stride)
        return 0;
    owner->skipped = 0;
    return start_stat(scan, object, stat);
}

static int take_object(const struct listed *object, void *context)
{
    struct scan *scan = context;
    if (scan->request->progress)
        progress_show(scan->request->progress, object->fraction, "measuring %s",
                      scan->request->pool);
    int r = pace_spend(scan->request->pace, listing_cost);
    if (r < 0 || listed_is_bookkeeping(object))
        return r;
    struct namespace_seen *owner = find_namespace(scan, object->namespace);
    if (!layout_is_rbd_object(object->name))
        return take_plain_object(scan, object, owner);
    owner->has_images = true;
    return 0;
}

static void forget_images(struct holding *holding)
{
    for (size_t i = 0; i < holding->image_count; i++) {
        holding->stuck_bytes += holding->images[i].bytes;
        free(holding->images[i].name);
    }
    free(TAKE(holding->images));
    holding->image_count = holding->image_capacity = 0;
}

static int measure_images(struct scan *scan, const char *name, const struct namespace_seen *seen)
{
    struct holding foreign = {0};
    struct holding *holding = seen->holding ? seen->holding : &foreign;
    rados_ioctx_locator_set_key(scan->io, NULL);
    rados_ioctx_set_namespace(scan->io, name);
    int r = images_measure(scan->io, scan->request->pace, holding);
    if (!seen->layout || !strings_contain(&seen->layout->pools, scan->request->pool)) {
        holding->late_writes += holding->image_count;
        forget_images(holding);
    }
    scan->result->foreign_bytes += foreign.stuck_bytes;
    return r;
}

int scan_pool(struct cluster *cluster, const struct scan_request *request,
              struct pool_usage *result)
{
    AUTO_IOCTX rados_ioctx_t everything = NULL;
    AUTO_IOCTX rados_ioctx_t io = NULL;
    int r = cluster_open_pool(cluster, request->pool, LIBRADOS_ALL_NSPACES, &everything);
    if (r == 0)
        r = cluster_open_pool(cluster, request->pool, NULL, &io);
    if (r < 0)
        return r;

    struct scan scan = {request, result, io, .stride = 1};
    r = list_objects(everything, take_object, &scan);
    for (size_t i = 0; i < STATS_IN_FLIGHT; i++) {
        int finished = finish_stat(&scan, &scan.stats[i]);
        r = r < 0 ? r : finished;
    }
    MAP_FOREACH (entry, &scan.namespaces) {
        const struct namespace_seen *seen = entry->value;
        if (r == 0 && seen->has_images)
            r = measure_images(&scan, entry->key, seen);
    }
    map_free(&scan.namespaces, free);
    return r;
}
