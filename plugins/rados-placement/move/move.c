/* What every state of a move uses: pools, progress, the rate limit, and telling the tenant. */
#include "plugins/rados-placement/move/move.h"

#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/rados-placement/pools/access.h"
#include "plugins/rados-placement/protocol/route.h"

enum {
    LEFTOVERS_MAX = 1000,
    /* Several times what the watch of a killed or stalled application lasts. */
    ANNOUNCE_SECONDS = 60,
};

/* After idling, the rate limit lets this many seconds' worth through at once. */
#define BURST_SECONDS 0.1

int move_pool(struct move *move, const char *pool, rados_ioctx_t *io)
{
    *io = map_get(&move->pools, pool);
    if (*io)
        return 0;
    int rc = route_open_pool(move->cluster, &move->journal->before, pool, io);
    if (rc < 0)
        return rc;
    rados_set_pool_full_try(*io);
    map_put(&move->pools, pool, *io);
    return 0;
}

bool move_takes_from(const struct move *move, const char *pool)
{
    const char *from = json_text_at(move->journal->request, "from");
    return !text_equal(pool, move->to) && (!from || text_equal(pool, from));
}

bool move_is_whole(const struct move *move)
{
    const json_t *request = move->journal->request;
    return !json_object_get(request, "ranges") && !json_object_get(request, "images");
}

int move_tick(struct move *move)
{
    const struct move_options *options = move->options;
    HOLD(&move->lock);

    move->report->seconds = clock_now() - move->began;
    if (move->journal->displaced)
        return fail(-ECANCELED, "someone has cancelled the move");
    if (daemon_stopping() ||
        (options->progress && !options->progress(move->report, options->context)))
        return fail(-EINTR, "interrupted");
    return 0;
}

static double take_turn(struct move *move, uint64_t bytes)
{
    if (move->options->rate == 0)
        return 0;
    HOLD(&move->lock);
    double earliest = clock_now() - BURST_SECONDS;
    move->due = move->due > earliest ? move->due : earliest;
    move->due += (double)bytes / (double)move->options->rate;
    return move->due;
}

int move_pace(struct move *move, uint64_t bytes)
{
    double turn = take_turn(move, bytes);
    for (;;) {
        int rc = move->failing ? -EALREADY : move_tick(move);
        double left = turn - clock_now();
        if (rc < 0 || left <= 0)
            return rc;
        clock_sleep(left < 0.1 ? left : 0.1);
    }
}

void move_note_pause(struct move *move, double seconds)
{
    if (seconds > move->report->pause)
        move->report->pause = seconds;
}

void move_leave(struct move *move, const char *pool, const char *name, bool is_image,
                const char *reason)
{
    struct move_report *report = move->report;
    if (report->leftover_total++ >= LEFTOVERS_MAX)
        return;
    report->leftovers =
        must_resize(report->leftovers, report->leftover_count + 1, sizeof *report->leftovers);
    report->leftovers[report->leftover_count++] =
        (struct move_leftover){must_copy(pool), must_copy(name), must_copy(reason), is_image};
}

/* A pool that the layout gains must be ready in the very revision that gives it to the tenant. */
static int check_new_pools(struct catalog *book, const struct layout *old, const struct layout *new)
{
    for (size_t i = 0; i < new->pools.count; i++) {
        AUTO_POOL struct pool pool = {0};
        if (strings_contain(&old->pools, new->pools.items[i]))
            continue;
        int rc = pool_fetch(book, new->pools.items[i], &pool, NULL);
        if (rc < 0)
            return rc;
        if (!pool.ready)
            return fail(-EBUSY, "the pool %s is being created or removed", pool.name);
    }
    return 0;
}

static int store_layout(struct move *move, struct catalog *book, const struct layout *layout)
{
    AUTO_TENANT struct tenant tenant = {0};
    AUTO_FREE char *path = NULL;
    uint64_t revision;

    int rc = tenant_current_path(move->cluster, layout->namespace, move->journal->path, &path);
    if (rc < 0)
        return rc;
    rc = tenant_fetch(book, path, &tenant, &revision);
    if (rc == -ENOENT || (rc == 0 && !text_equal(tenant.layout.namespace, layout->namespace)))
        return -ECANCELED; /* renamed just now */
    if (rc == 0)
        rc = check_new_pools(book, &tenant.layout, layout);
    if (rc < 0)
        return rc;
    layout_copy(&tenant.layout, layout);
    return tenant_store(book, path, &tenant, revision);
}

int move_publish(struct move *move, const struct layout *layout, const struct layout *next)
{
    AUTO(catalog) *book = NULL;
    int rc = catalog_open(move->cluster, NULL, TENANTS_BOOK, &book);
    if (rc < 0)
        return rc;
    do
        rc = store_layout(move, book, layout);
    while (rc == -ECANCELED);

    if (rc == 0)
        rc = tenant_key_refresh(move->cluster, layout);
    if (rc == 0)
        rc = route_publish(move->cluster, layout, next ? move->journal->id : 0, next);
    return rc;
}

int move_announce(struct move *move, const json_t *message)
{
    for (double deadline = clock_now() + ANNOUNCE_SECONDS;;) {
        int rc = gate_announce(move->gate, message, 2, NULL);
        if (rc != -ETIMEDOUT || clock_now() > deadline)
            return rc;
        rc = move_tick(move);
        if (rc < 0)
            return rc;
    }
}
