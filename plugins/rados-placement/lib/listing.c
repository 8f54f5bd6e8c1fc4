/*
 * Listing a tenant's objects across its pools. A listing takes too long to hold up a switch, so it
 * is checked afterwards instead. Copies that are on their way lie outside their pool's part of the
 * hash space, which is how they are told from the objects themselves.
 */
#include "plugins/rados-placement/pools/listing.h"

#include "plugins/rados-placement/lib/handle.h"

struct listing {
    struct layout layout;
    const char *pool;
    int (*each)(const char *object, void *context);
    void *context;
};

static int pass_on(const struct listed *object, void *argument)
{
    const struct listing *listing = argument;
    if (!text_equal(layout_object_pool(&listing->layout, object->name), listing->pool))
        return 0;
    int rc = listed_is_rbd(object);
    if (rc != 0)
        return rc < 0 ? rc : 0;
    return listing->each(object->name, listing->context);
}

/* The layout as it is now, and the move that made it so. */
static int observe(tenantry_t *tenant, struct layout *layout, uint64_t *switched)
{
    int rc = view_refresh(tenant);
    HOLD(&tenant->lock);
    layout_copy(layout, view_layout(tenant));
    *switched = tenant->state.switched;
    return rc;
}

int tenantry_list(tenantry_t *tenant, int (*each)(const char *object, void *context), void *context)
{
    struct listing listing = {.each = each, .context = context};
    uint64_t before, after;
    int rc = observe(tenant, &listing.layout, &before);

    for (size_t i = 0; rc == 0 && i < listing.layout.pools.count; i++) {
        AUTO_IOCTX rados_ioctx_t io = NULL;
        listing.pool = listing.layout.pools.items[i];
        if (layout_share(&listing.layout, listing.pool) <= 0)
            continue;
        rc = route_open_pool(&tenant->cluster, &listing.layout, listing.pool, &io);
        if (rc == 0)
            rc = list_objects(io, pass_on, &listing);
    }
    if (rc == 0)
        rc = observe(tenant, &listing.layout, &after);
    if (rc == 0 && before != after)
        rc = fail(-ESTALE, "the tenant changed pools during the listing; list it again");
    layout_free(&listing.layout);
    return rc;
}
