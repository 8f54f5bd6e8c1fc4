/*
 * A rebalance goes in rounds: measure, plan, move. A tenant that turns out to be stuck, say by an
 * open image, is held in the next round, so that others relieve its pool instead.
 */
#include "plugins/rados-placement/rebalance/rebalance.h"

#include <string.h>

#include "plugins/common/ceph/lease.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/rados-placement/pools/pools.h"
#include "plugins/rados-placement/rebalance/agenda.h"

enum {
    ROUNDS_MAX = 4
};

static const double poll_seconds = 0.2;

struct run {
    struct rebalance *rebalance;
    struct cluster *cluster;
    struct lease *lease;
    struct catalog *agenda;
    struct catalog *tenants;
    struct mover *mover; /* opened when first needed */
    size_t number, count;
};

static void run_clear(struct run *run)
{
    if (run->mover)
        mover_close(run->mover);
    catalog_close(run->tenants);
    catalog_close(run->agenda);
    lease_close(run->lease);
}

PRINTF(2, 3) static void note(const struct run *run, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = must_vformat(format, args);
    va_end(args);
    run->rebalance->observer.note(text, run->rebalance->observer.context);
}

static double lease_time(const struct run *run)
{
    return config_number(config_main(run->rebalance->planning.config), "tenantry lease time");
}

static int open_books(struct run *run)
{
    int r = agenda_open(run->cluster, &run->agenda);
    return r < 0 ? r : catalog_open(run->cluster, NULL, TENANTS_BOOK, &run->tenants);
}

static int need_mover(struct run *run)
{
    return run->mover ? 0 : mover_open(run->rebalance->planning.config, &run->mover);
}

/* Waits for as long as the lease of a killed rebalance could last. `meanwhile` may be NULL. */
static int take_lease(struct run *run, int (*meanwhile)(struct run *run, void *context),
                      void *context)
{
    int r = lease_open(run->cluster, REBALANCE_LEASE, lease_time(run), &run->lease);
    double deadline = clock_now() + lease_time(run) + 1;
    while (r == 0 && (r = lease_acquire(run->lease)) == -EBUSY && clock_now() < deadline) {
        if (!daemon_sleep(poll_seconds))
            return fail(-EINTR, "interrupted");
        r = meanwhile ? meanwhile(run, context) : 0;
    }
    return r == -EBUSY ? fail_context(r, "another rebalance is running") : r;
}

static bool watch_move(const struct move_report *report, void *context)
{
    const struct run *run = context;
    const struct rebalance_observer *observer = &run->rebalance->observer;
    if (observer->moving)
        observer->moving(report, run->number, run->count, observer->context);
    return !run->lease || lease_held(run->lease);
}

static int need_pool(struct run *run, const char *name, const char *class_name)
{
    AUTO_POOL struct pool pool = {0};
    int r = pool_fetch(run->tenants, name, &pool, NULL);
    if (r == 0 ? pool.ready : r != -ENOENT)
        return r;
    struct pool_class class;
    r = pool_class_find(run->rebalance->planning.config, class_name, &class);
    if (r == 0)
        r = pool_create(run->cluster, &class, name);
    if (r < 0)
        return r;
    strings_add(&run->rebalance->created_pools, name);
    note(run, "created the pool %s", name);
    return 0;
}

/* 1 if the nearest pin on the way up from `path` names another pool than `to`. */
static int is_pinned_elsewhere(const struct run *run, const char *path, const char *to)
{
    AUTO_FREE char *above = must_copy(path);
    for (char *end = above + strlen(above); end; end = strrchr(above, '/')) {
        AUTO_TENANT struct tenant tenant = {0};
        *end = '\0';
        int r = tenant_fetch(run->tenants, above, &tenant, NULL);
        if (r < 0)
            return r == -ENOENT ? 1 : r;
        if (tenant.own.pin)
            return !text_equal(tenant.own.pin, to);
    }
    return 0;
}

/* 1 if the tenant has been renamed, removed, moved or pinned since the plan was made. */
static int is_outdated(const struct run *run, const json_t *move)
{
    AUTO_TENANT struct tenant tenant = {0};
    int r = tenant_fetch(run->tenants, json_text_at(move, "tenant"), &tenant, NULL);
    if (r < 0)
        return r == -ENOENT ? 1 : r;
    if (!text_equal(tenant.layout.namespace, json_text_at(move, "id")) ||
        !strings_contain(&tenant.layout.pools, json_text_at(move, "from")))
        return 1;
    return is_pinned_elsewhere(run, json_text_at(move, "tenant"), json_text_at(move, "to"));
}

static int hand_to_mover(struct run *run, const json_t *move, struct move_report *report)
{
    const json_t *hashes = json_object_get(move, "hashes");
    const struct hash_range range = {(uint32_t)json_integer_value(json_array_get(hashes, 0)),
                                     (uint32_t)json_integer_value(json_array_get(hashes, 1))};
    AUTO_STRINGS struct strings images = {0};
    size_t i;
    json_t *name;
    json_array_foreach (json_object_get(move, "images"), i, name)
        if (json_is_string(name))
            strings_add(&images, json_string_value(name));

    const struct move_request request = {
        .path = json_text_at(move, "tenant"),
        .to = json_text_at(move, "to"),
        .from = json_text_at(move, "from"),
        .ranges = hashes ? &range : NULL,
        .range_count = hashes ? 1 : 0,
        .images = images.count ? &images : NULL,
    };
    const struct move_options options = {run->rebalance->rate, watch_move, run};
    return mover_run(run->mover, &request, &options, report);
}

/* 1 if the tenant has an unfinished move to the same pool, which is then taken to be this one. */
static int is_under_way(const struct run *run, const json_t *move)
{
    json_auto_t *unfinished = NULL;
    int r = moves_list(run->cluster, &unfinished);
    size_t i;
    json_t *other;
    json_array_foreach (unfinished, i, other)
        if (text_equal(json_text_at(other, "tenant"), json_text_at(move, "tenant")) &&
            text_equal(json_text_at(other, "to"), json_text_at(move, "to")))
            return 1;
    return r;
}

static int make_move(struct run *run, const json_t *move)
{
    struct rebalance *rebalance = run->rebalance;
    const char *path = json_text_at(move, "tenant");
    /* A move that was killed near its end looks outdated, and still has to be finished. */
    int r = is_under_way(run, move);
    if (r == 0 && (map_has(&rebalance->held, path) || (r = is_outdated(run, move)) == 1))
        return 0;
    if (r >= 0)
        r = need_pool(run, json_text_at(move, "to"), json_text_at(move, "class"));
    if (r == 0)
        r = need_mover(run);
    if (r < 0)
        return r;

    AUTO_MOVE_REPORT struct move_report report = {0};
    r = hand_to_mover(run, move, &report);
    /* What is wrong with one tenant must not keep the others in a full pool. */
    bool is_stuck = r == -EBUSY || r == -EEXIST || r == -EPROTO || r == -EAGAIN;
    if (r == 0)
        rebalance->observer.moved(&report, rebalance->observer.context);
    else if (is_stuck || r == -ENOENT) /* the latter for an image that has gone meanwhile */
        note(run, "%s stays where it is: %s", path, failure());
    else
        return r;
    if (is_stuck || report.leftover_total > 0)
        map_put(&rebalance->held, path, NULL);
    return 0;
}

static int work_off_agenda(struct run *run, bool is_resumed)
{
    json_auto_t *moves = NULL;
    int r = agenda_moves(run->agenda, &moves);
    run->number = 0;
    run->count = json_object_size(moves);
    if (is_resumed && run->count > 0)
        note(run, "resuming an unfinished rebalance, with %zu move%s left", run->count,
             plural(run->count));
    const char *key;
    json_t *move;
    json_object_foreach (moves, key, move) {
        run->number++;
        if (daemon_stopping() || !lease_held(run->lease))
            return fail(-EINTR, "interrupted");
        r = agenda_check(run->agenda, key);
        if (r == 0)
            r = make_move(run, move);
        if (r == 0)
            r = agenda_tick_off(run->agenda, key);
        if (r < 0)
            break;
    }
    return r;
}

static int plan_and_move(struct run *run)
{
    struct rebalance *rebalance = run->rebalance;
    rebalance->planning.held = &rebalance->held;
    int r = work_off_agenda(run, true);
    for (int round = 0; r == 0; round++) {
        json_decref(TAKE(rebalance->outcome));
        r = proposal_make(&rebalance->planning, &rebalance->outcome);
        const json_t *moves = json_object_get(rebalance->outcome, "moves");
        if (json_array_size(moves) == 0 || round == ROUNDS_MAX)
            break;
        if (rebalance->observer.planned)
            rebalance->observer.planned(rebalance->outcome, rebalance->observer.context);
        r = agenda_fill(run->agenda, moves);
        if (r == 0)
            r = work_off_agenda(run, false);
    }
    return r;
}

/* A pool that may not go is no failure: it costs placement groups, and is used when next needed. */
static int remove_pool(struct run *run, const char *name)
{
    int r = pool_remove(run->cluster, name);
    if (r == 0) {
        strings_add(&run->rebalance->removed_pools, name);
        note(run, "removed the empty pool %s", name);
    } else if (r == -EPERM || r == -EBUSY || r == -ENOTEMPTY) {
        note(run, "%s", failure());
        return 0;
    }
    return r;
}

static int remove_unneeded_pools(struct run *run)
{
    json_t *pools = json_object_get(run->rebalance->outcome, "pools");
    AUTO_STRINGS struct strings begun = {0};
    int r = pools_half_removed(run->cluster, &begun);
    for (size_t i = 0; r == 0 && i < begun.count; i++)
        r = remove_pool(run, begun.items[i]);

    for (size_t i = json_array_size(pools); r == 0 && i-- > 0;) {
        const char *name = json_text_at(json_array_get(pools, i), "pool");
        if (text_equal(json_text_at(json_array_get(pools, i), "state"), "unneeded"))
            r = remove_pool(run, name);
        if (strings_contain(&run->rebalance->removed_pools, name))
            json_array_remove(pools, i);
    }
    return r;
}

int rebalance_run(struct rebalance *rebalance)
{
    CLEANUP(run_clear) struct run run = {rebalance, rebalance->planning.cluster};
    int r = open_books(&run);
    if (r == 0)
        r = take_lease(&run, NULL, NULL);
    if (r == 0)
        r = agenda_begin(run.agenda);
    if (r < 0)
        return r;

    r = plan_and_move(&run);
    if (r == 0)
        r = remove_unneeded_pools(&run);
    if (r == 0 || r == -ECANCELED) {
        bool existed;
        int ended = agenda_end(run.agenda, &existed);
        r = ended < 0 ? ended : r == 0 ? 0 : fail(r, "the rebalance has been cancelled");
    }
    return r;
}

/* Cancels whichever of `moves` has been started. */
static int cancel_moves(struct run *run, void *moves)
{
    json_auto_t *unfinished = NULL;
    int r = moves_list(run->cluster, &unfinished);
    size_t i;
    json_t *started;
    json_array_foreach (unfinished, i, started) {
        const char *path = json_text_at(started, "tenant");
        bool is_ours = false;
        const char *key;
        json_t *move;
        json_object_foreach ((json_t *)moves, key, move)
            is_ours =
                is_ours || (text_equal(json_text_at(move, "tenant"), path) &&
                            text_equal(json_text_at(move, "to"), json_text_at(started, "to")));
        if (r < 0 || !is_ours || (r = need_mover(run)) < 0)
            continue;
        AUTO_MOVE_REPORT struct move_report report = {0};
        const struct move_options options = {0};
        r = mover_cancel(run->mover, path, &options, &report);
        if (r == 0)
            run->rebalance->observer.moved(&report, run->rebalance->observer.context);
        r = r == -ENOENT ? 0 : r;
    }
    return r;
}

int rebalance_cancel(struct rebalance *rebalance)
{
    CLEANUP(run_clear) struct run run = {rebalance, rebalance->planning.cluster};
    json_auto_t *moves = NULL;
    bool existed = false;
    int r = open_books(&run);
    if (r == 0)
        r = agenda_moves(run.agenda, &moves);
    if (r == 0)
        r = agenda_end(run.agenda, &existed);
    if (r == 0 && !existed)
        return fail(-ENOENT, "there is no rebalance to cancel");
    if (r == 0)
        r = cancel_moves(&run, moves);
    /* A running rebalance may have been just about to start a move. Once it is gone, look again. */
    if (r == 0)
        r = take_lease(&run, cancel_moves, moves);
    return r < 0 && r != -EBUSY ? r : cancel_moves(&run, moves);
}

void rebalance_clear(struct rebalance *rebalance)
{
    map_free(&rebalance->held, NULL);
    strings_free(&rebalance->created_pools);
    strings_free(&rebalance->removed_pools);
    json_decref(TAKE(rebalance->outcome));
}
