/*
 * A handle's view of where its tenant lies.
 *
 * The watch on the gate is a lease. While the OSD keeps it, no mover gets on without our answer. A
 * process that stalls loses it, and librados tells how long ago it was last confirmed, so the view
 * is trusted only for less time than the OSD waits.
 */
#include <math.h>
#include <time.h>

#include "plugins/common/clock.h"
#include "plugins/rados-placement/lib/handle.h"

enum {
    /* librados confirms a watch every five seconds. */
    WATCH_TIMEOUT_SECONDS = 12,
    WATCH_TRUSTED_MS = 9000,
};

static bool has_switched(const tenantry_t *tenant)
{
    return tenant->route.move && tenant->route.move == tenant->state.switched;
}

const struct layout *view_layout(const tenantry_t *tenant)
{
    return has_switched(tenant) ? &tenant->route.next : &tenant->route.layout;
}

bool view_is_moving(const tenantry_t *tenant, const char *object)
{
    const struct route *route = &tenant->route;
    return route->move && !has_switched(tenant) &&
           !text_equal(layout_object_pool(&route->layout, object),
                       layout_object_pool(&route->next, object));
}

bool view_is_current(const tenantry_t *tenant)
{
    int age = tenant->watch ? rados_watch_check(tenant->gate->io, tenant->watch) : -ENOTCONN;
    return age >= 0 && age < WATCH_TRUSTED_MS;
}

struct place *view_place(const tenantry_t *tenant, const char *pool)
{
    struct place *place = tenant->places;
    while (place && !text_equal(place->pool, pool))
        place = place->older;
    return place;
}

bool view_wait(tenantry_t *tenant, pthread_cond_t *condition, double deadline)
{
    double left = deadline - clock_now(), whole;
    if (left <= 0)
        return false;

    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec = (long)(modf(left + (double)until.tv_nsec / 1e9, &whole) * 1e9);
    until.tv_sec += (time_t)whole;
    pthread_cond_clockwait(condition, &tenant->lock, CLOCK_MONOTONIC, &until);
    return true;
}

static void place_free(struct place *place)
{
    ioctx_at_scope_end(&place->objects);
    ioctx_at_scope_end(&place->images);
    free(place->pool);
    free(place);
}
DEFINE_AUTO(place, place_free)

static int add_place(tenantry_t *tenant, const struct layout *layout, const char *pool)
{
    /* The pool may be newer than our map, or may have replaced another of the same name. */
    if (tenant->places)
        rados_wait_for_latest_osdmap(tenant->cluster.rados);

    AUTO(place) *place = NEW(struct place);
    place->pool = must_copy(pool);
    int rc = route_open_pool(&tenant->cluster, layout, pool, &place->objects);
    if (rc == 0)
        rc = route_open_pool(&tenant->cluster, layout, pool, &place->images);
    if (rc < 0)
        return rc;
    rados_set_pool_full_try(place->objects);
    place->pool_id = rados_ioctx_get_id(place->objects);

    HOLD(&tenant->lock);
    const struct place *known = view_place(tenant, pool);
    if (!known || known->pool_id != place->pool_id) {
        place->older = tenant->places;
        tenant->places = TAKE(place);
    }
    return 0;
}

/* The gate is read on both sides of the route, so that the two belong to the same moment. */
static int read_view(tenantry_t *tenant, struct route *route, struct gate_state *state)
{
    int rc = gate_read(tenant->gate, state);
    while (rc == 0) {
        uint64_t revision = state->revision;
        route_free(route);
        rc = route_load(&tenant->cluster, tenant->gate->namespace, route);
        if (rc == 0)
            rc = gate_read(tenant->gate, state);
        if (state->revision == revision)
            break;
    }
    return rc;
}

static int load_view(tenantry_t *tenant, bool new_watch)
{
    AUTO_ROUTE struct route route = {0};
    struct gate_state state;
    int rc = read_view(tenant, &route, &state);

    const struct strings *pools = &route.layout.pools;
    for (size_t i = 0; rc == 0 && i < pools->count; i++)
        if (new_watch || !strings_contain(&tenant->route.layout.pools, pools->items[i]))
            rc = add_place(tenant, &route.layout, pools->items[i]);
    if (rc < 0)
        return rc;

    HOLD(&tenant->lock);
    struct route old = tenant->route;
    tenant->route = route;
    route = old;
    tenant->state = state;
    bool paused = state.closed && tenant->route.move;
    if (paused && !tenant->paused)
        tenant->paused_at = clock_now();
    tenant->paused = paused;
    pthread_cond_broadcast(&tenant->changed);
    return 0;
}

static void drop_watch(tenantry_t *tenant)
{
    pthread_mutex_lock(&tenant->lock);
    uint64_t watch = tenant->watch;
    tenant->watch = 0;
    pthread_mutex_unlock(&tenant->lock);
    if (watch)
        rados_unwatch2(tenant->gate->io, watch);
}

/* The listener notices a lost watch within a second, and an access notices it at once. */
static void ignore_watch_error(void *tenant, uint64_t watch, int error)
{
    (void)tenant, (void)watch, (void)error;
}

static bool has_accesses(tenantry_t *tenant)
{
    HOLD(&tenant->lock);
    return tenant->accesses > 0;
}

static int watch_anew(tenantry_t *tenant)
{
    uint64_t watch;
    struct gate_state state;

    drop_watch(tenant);
    int rc = rados_watch3(tenant->gate->io, GATE_OBJECT, &watch, listener_post, ignore_watch_error,
                          WATCH_TIMEOUT_SECONDS, tenant);
    if (rc == -ENOENT)
        return fail(rc, "the tenant has no pool yet, or has been removed");
    if (rc < 0)
        return fail_errno(rc, "cannot watch for moves of the tenant");

    /* A mover that closed the gate while we were away did not wait for our accesses. Stop it. */
    rc = has_accesses(tenant) ? gate_open(tenant->gate, &state) : 0;
    if (rc == 0)
        rc = load_view(tenant, true);
    if (rc < 0) {
        rados_unwatch2(tenant->gate->io, watch);
        return rc;
    }
    HOLD(&tenant->lock);
    tenant->watch = watch;
    return 0;
}

int view_refresh(tenantry_t *tenant)
{
    HOLD(&tenant->refresh_lock);
    pthread_mutex_lock(&tenant->lock);
    bool current = view_is_current(tenant);
    pthread_mutex_unlock(&tenant->lock);
    return current ? load_view(tenant, false) : watch_anew(tenant);
}

int view_force_open(tenantry_t *tenant)
{
    struct gate_state state;
    HOLD(&tenant->refresh_lock);
    /* Of many threads that gave up together, the first has done it. */
    if (!tenant->paused || clock_now() < tenant->paused_at + GATE_PAUSE_MAX)
        return 0;
    int rc = gate_open(tenant->gate, &state);
    return rc < 0 ? rc : load_view(tenant, false);
}

void view_free(tenantry_t *tenant)
{
    if (tenant->gate) {
        drop_watch(tenant);
        rados_watch_flush(tenant->cluster.rados);
    }
    while (tenant->places) {
        struct place *place = tenant->places;
        tenant->places = place->older;
        place_free(place);
    }
    route_free(&tenant->route);
}
