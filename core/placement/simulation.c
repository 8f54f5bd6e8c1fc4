/* Each period grows the pieces of the last, plans, and measures the result. */
#include "core/placement/simulation.h"

#include "core/placement/hosts.h"
#include "core/placement/ranking.h"

/* How much of the expected growth comes from the latest period; the rest is from earlier ones. */
static const double latest_weight = 0.5;

struct pieces {
    struct piece *items;
    size_t count;
};

struct simulation *simulation_new(const struct tree *tree, struct simulation_settings settings)
{
    struct simulation *simulation = NEW(struct simulation);
    simulation->tree = tree;
    simulation->settings = settings;
    return simulation;
}

void simulation_free(struct simulation *simulation)
{
    if (simulation)
        free(simulation->pieces);
    free(simulation);
}

/* Appends the pieces of one tenant, scaled so that they add up to `size`. */
static void resize_tenant(struct pieces *grown, const struct piece *old, size_t count,
                          uint64_t size, uint64_t fill)
{
    uint64_t old_left = 0;
    for (size_t i = 0; i < count; i++)
        old_left += old[i].size;
    uint64_t left = size;
    for (size_t i = 0; i < count; i++) {
        struct piece piece = old[i];
        long double share = (long double)left * old[i].size / old_left;
        piece.size = i + 1 < count && share < left ? (uint64_t)share : left;
        left -= piece.size;
        old_left -= old[i].size;
        piece.growth = (float)(latest_weight * ((double)piece.size - (double)old[i].size) +
                               (1 - latest_weight) * old[i].growth);
        piece.divisible = size > fill;
        if (piece.size > 0)
            grown->items[grown->count++] = piece;
    }
}

static struct pieces grow(const struct simulation *simulation, const uint64_t *sizes)
{
    uint64_t fill = placement_mark(simulation->settings.size, simulation->settings.af);
    struct pieces grown = {
        must_resize(NULL, simulation->piece_count + simulation->tree->count, sizeof *grown.items)};
    size_t next = 0;
    for (uint32_t node = 0; node < simulation->tree->count; node++) {
        size_t first = next;
        while (next < simulation->piece_count && simulation->pieces[next].tenant == node)
            next++;
        if (next > first)
            resize_tenant(&grown, &simulation->pieces[first], next - first, sizes[node], fill);
        else if (sizes[node] > 0)
            grown.items[grown.count++] = (struct piece){.size = sizes[node],
                                                        .tenant = node,
                                                        .pool = NO_POOL,
                                                        .divisible = sizes[node] > fill};
    }
    return grown;
}

/* Keeps the plan's pieces, in order, with those of one tenant in one pool made one. */
static void adopt_plan(struct simulation *simulation, const struct placement *plan)
{
    AUTO_FREE struct ranked *order = must_alloc(plan->piece_count, sizeof *order);
    for (uint32_t i = 0; i < plan->piece_count; i++)
        order[i] =
            (struct ranked){(uint64_t)plan->pieces[i].tenant << 32 | plan->pieces[i].pool, i};
    ranking_sort(order, plan->piece_count);

    struct piece *pieces = must_alloc(plan->piece_count, sizeof *pieces);
    size_t count = 0;
    for (size_t i = 0; i < plan->piece_count; i++) {
        const struct piece *piece = &plan->pieces[order[i].index];
        if (i > 0 && order[i].key == order[i - 1].key) {
            pieces[count - 1].size += piece->size;
            pieces[count - 1].growth += piece->growth;
        } else {
            pieces[count++] = *piece;
        }
    }
    simulation->pieces = pieces;
    simulation->piece_count = count;
    simulation->pool_count = plan->pool_count;
}

/* Only the net change counts: two slices of one tenant need not swap pools. */
static void measure_moves(const struct simulation *simulation, struct pieces before,
                          struct outcome *outcome)
{
    const struct piece *after = simulation->pieces;
    const struct piece *end = after + simulation->piece_count;
    for (const struct piece *old = before.items; old < before.items + before.count; old++) {
        if (old->pool == NO_POOL)
            continue;
        while (after < end && (after->tenant < old->tenant ||
                               (after->tenant == old->tenant && after->pool < old->pool)))
            after++;
        bool still_there = after < end && after->tenant == old->tenant && after->pool == old->pool;
        uint64_t kept = still_there ? after->size : 0;
        if (kept < old->size) {
            outcome->moved += old->size - kept;
            outcome->moves++;
        }
    }
}

static void measure_pools(const struct simulation *simulation, struct outcome *outcome)
{
    AUTO(lineage) *lineage = lineage_new(simulation->tree);
    AUTO_FREE struct bin *bins = must_alloc(simulation->pool_count, sizeof *bins);
    AUTO_FREE struct piece *pieces = must_alloc(simulation->piece_count, sizeof *pieces);
    for (size_t i = 0; i < simulation->piece_count; i++) {
        pieces[i] = simulation->pieces[i];
        pieces[i].tenant = lineage->positions[pieces[i].tenant];
    }
    struct packing packing = {
        .lineage = lineage,
        .pieces = pieces,
        .piece_count = simulation->piece_count,
        .bins = bins,
        .bin_count = simulation->pool_count,
    };
    AUTO(hosts) *hosts = hosts_survey(&packing);
    size_t shared = 0;
    for (size_t pool = 0; pool < hosts->count; pool++) {
        shared += hosts->all[pool].content.count > 1;
        outcome->distance += hosts->all[pool].content.distance;
    }
    outcome->total = hosts->total;
    outcome->pools = hosts->active;
    if (shared > 0)
        outcome->distance /= (double)shared;
    if (outcome->pools > 0)
        outcome->utilisation =
            (double)outcome->total / (double)outcome->pools / (double)simulation->settings.size;
}

static int replan(struct simulation *simulation, const uint64_t *sizes, struct outcome *outcome)
{
    struct pieces grown = grow(simulation, sizes);
    AUTO_FREE struct piece *pieces = grown.items;
    free(TAKE(simulation->pieces));
    simulation->piece_count = 0;

    AUTO_FREE struct placement_pool *pools = must_alloc(simulation->pool_count, sizeof *pools);
    const struct placement_class class = {"default", simulation->settings.size};
    const struct placement_problem problem = {
        .tree = simulation->tree,
        .pieces = pieces,
        .piece_count = grown.count,
        .pools = pools,
        .pool_count = simulation->pool_count,
        .classes = &class,
        .class_count = 1,
        .algorithm = simulation->settings.algorithm,
        .af = simulation->settings.af,
        .rf = simulation->settings.rf,
    };
    AUTO(placement) *plan = NULL;
    int r = placement_plan(&problem, &plan);
    if (r < 0)
        return r;
    adopt_plan(simulation, plan);
    measure_moves(simulation, grown, outcome);
    return 0;
}

int simulation_step(struct simulation *simulation, const uint64_t *sizes, struct outcome *outcome)
{
    *outcome = (struct outcome){0};
    int r = replan(simulation, sizes, outcome);
    if (r == 0)
        measure_pools(simulation, outcome);
    return r;
}
