/*
 * Packs one zone after another, and gives the bins that they open a pool each: an idle one of the
 * class if there is any, else a new one from the budget. If the budget runs out, everything is
 * planned once more with pools filled to RF.
 */
#include "core/placement/placement.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "core/base/text.h"
#include "core/placement/ranking.h"
#include "core/placement/repack.h"
#include "core/placement/sticky.h"
#include "core/placement/zones.h"

enum {
    POOLS_MAX = 1 << 21 /* bounds the memory that a tiny SIZE can cost */
};

/* The numbers 0 to n - 1, grouped by a key. Those of key k are from starts[k] to starts[k + 1]. */
struct buckets {
    uint32_t *numbers;
    size_t *starts;
};

struct planner {
    const struct placement_problem *problem;
    struct lineage *lineage;
    struct zones *zones;
    struct buckets pieces; /* by zone, and last those without one */
    struct buckets pools;  /* by zone, then the idle ones by class, and last the rest */
    uint32_t *bin_of_pool;

    /* One attempt. */
    struct placement *plan;
    size_t piece_capacity, pool_capacity;
    size_t *idle_taken; /* by class */
    uint64_t budget;
};

static const char *const algorithm_names[] = {"sticky", "hbp", "ffd"};

/* The upper half of an entry's key is its bucket, and the lower its place there. */
static struct buckets fill_buckets(struct ranked *entries, size_t count, size_t key_count)
{
    ranking_sort(entries, count);
    struct buckets buckets = {must_alloc(count, sizeof *buckets.numbers),
                              must_alloc(key_count + 1, sizeof *buckets.starts)};
    for (size_t i = 0; i < count; i++) {
        buckets.numbers[i] = entries[i].index;
        buckets.starts[(entries[i].key >> 32) + 1]++;
    }
    for (size_t key = 1; key <= key_count; key++)
        buckets.starts[key] += buckets.starts[key - 1];
    return buckets;
}

static size_t bucket_size(const struct buckets *buckets, size_t key)
{
    return buckets->starts[key + 1] - buckets->starts[key];
}

static void sort_into_zones(struct planner *planner)
{
    const struct placement_problem *problem = planner->problem;
    uint32_t zone_count = (uint32_t)planner->zones->count;
    uint32_t unusable = zone_count + (uint32_t)problem->class_count;
    AUTO_FREE bool *occupied = must_alloc(problem->pool_count, sizeof *occupied);
    AUTO_FREE struct ranked *piece_keys = must_alloc(problem->piece_count, sizeof *piece_keys);
    for (uint32_t i = 0; i < problem->piece_count; i++) {
        struct piece piece;
        uint32_t zone = zones_admit(planner->zones, problem, i, &piece);
        uint64_t bucket = zone == NO_ZONE ? zone_count : zone;
        piece_keys[i] =
            (struct ranked){bucket << 32 | planner->lineage->positions[piece.tenant], i};
        if (problem->pieces[i].pool != NO_POOL)
            occupied[problem->pieces[i].pool] = true;
    }
    planner->pieces = fill_buckets(piece_keys, problem->piece_count, zone_count + 1);

    AUTO_FREE struct ranked *pool_keys = must_alloc(problem->pool_count, sizeof *pool_keys);
    for (uint32_t i = 0; i < problem->pool_count; i++) {
        bool idle = !occupied[i] && !problem->pools[i].closed;
        uint64_t bucket = planner->zones->of_pool[i];
        if (bucket == NO_ZONE)
            bucket = idle ? zone_count + problem->pools[i].class : unusable;
        pool_keys[i] = (struct ranked){bucket << 32, i};
    }
    planner->pools = fill_buckets(pool_keys, problem->pool_count, unusable + 1);
}

static size_t idle_pools(const struct planner *planner, uint32_t class)
{
    return bucket_size(&planner->pools, planner->zones->count + class) - planner->idle_taken[class];
}

static size_t affordable_pools(const struct planner *planner, uint32_t class)
{
    uint64_t cost = planner->problem->classes[class].pool_cost;
    size_t most = planner->plan->pool_count < POOLS_MAX ? POOLS_MAX - planner->plan->pool_count : 0;
    return cost && planner->budget / cost < most ? planner->budget / cost : most;
}

static uint32_t take_pool(struct planner *planner, uint32_t class)
{
    struct placement *plan = planner->plan;
    if (idle_pools(planner, class) > 0) {
        size_t first = planner->pools.starts[planner->zones->count + class];
        return planner->pools.numbers[first + planner->idle_taken[class]++];
    }
    planner->budget -= planner->problem->classes[class].pool_cost;
    APPEND(plan->pools, plan->pool_count, planner->pool_capacity)->class = class;
    return (uint32_t)plan->pool_count - 1;
}

static void load_zone(struct planner *planner, uint32_t zone, struct packing *packing)
{
    const struct placement_problem *problem = planner->problem;
    for (size_t i = planner->pools.starts[zone]; i < planner->pools.starts[zone + 1]; i++) {
        uint32_t pool = planner->pools.numbers[i];
        planner->bin_of_pool[pool] = (uint32_t)packing->bin_count;
        *APPEND(packing->bins, packing->bin_count, packing->bin_capacity) =
            (struct bin){.pool = pool, .closed = problem->pools[pool].closed};
    }
    packing->piece_count = packing->piece_capacity = bucket_size(&planner->pieces, zone);
    packing->pieces = must_alloc(packing->piece_count, sizeof *packing->pieces);
    const uint32_t *numbers = &planner->pieces.numbers[planner->pieces.starts[zone]];
    for (size_t i = 0; i < packing->piece_count; i++) {
        struct piece *piece = &packing->pieces[i];
        zones_admit(planner->zones, problem, numbers[i], piece);
        piece->tenant = planner->lineage->positions[piece->tenant];
        if (piece->pool != NO_POOL) {
            piece->pool = planner->bin_of_pool[piece->pool];
            packing->bins[piece->pool].load += piece->size;
        }
    }
}

static void store_zone(struct planner *planner, uint32_t class, struct packing *packing)
{
    struct placement *plan = planner->plan;
    AUTO_FREE bool *used = must_alloc(packing->bin_count, sizeof *used);
    for (size_t i = 0; i < packing->piece_count; i++)
        used[packing->pieces[i].pool] = true;
    for (size_t bin = 0; bin < packing->bin_count; bin++)
        if (used[bin] && packing->bins[bin].pool == NO_POOL)
            packing->bins[bin].pool = take_pool(planner, class);
    for (size_t i = 0; i < packing->piece_count; i++)
        packing->pieces[i].pool = packing->bins[packing->pieces[i].pool].pool;

    if (!plan->pieces) {
        plan->pieces = TAKE(packing->pieces);
        plan->piece_count = planner->piece_capacity = packing->piece_count;
        return;
    }
    for (size_t i = 0; i < packing->piece_count; i++)
        *APPEND(plan->pieces, plan->piece_count, planner->piece_capacity) = packing->pieces[i];
}

static int run_algorithm(const struct placement_problem *problem, struct packing *packing)
{
    if (problem->algorithm == PLACEMENT_STICKY)
        return sticky_pack(packing);
    repack_start_over(packing);
    return problem->algorithm == PLACEMENT_HBP ? repack_hbp(packing) : repack_ffd(packing);
}

static int explain_shortage(const struct planner *planner, uint32_t class, size_t pools)
{
    const struct placement_class *short_of = &planner->problem->classes[class];
    if (short_of->pool_cost == 0)
        return fail(-ENOSPC, "no plan fits: it would take more than %d pools; raise the pool size",
                    POOLS_MAX);
    return fail(-ENOSPC,
                "no plan fits: class %s needs more than the %zu pool%s that it can have, even "
                "filled to RF. A new one takes %" PRIu64 " placement groups, counting replicas, "
                "and the budget has %" PRIu64 " left",
                short_of->name, pools, plural(pools), short_of->pool_cost, planner->budget);
}

static int plan_zone(struct planner *planner, uint32_t zone)
{
    const struct placement_problem *problem = planner->problem;
    uint32_t class = planner->zones->classes[zone];
    uint64_t size = problem->classes[class].size;
    struct packing packing = {
        .lineage = planner->lineage,
        .size = size,
        .fill = placement_mark(size, planner->plan->crowded ? problem->rf : problem->af),
        .limit = placement_mark(size, problem->rf),
        .bins_left = idle_pools(planner, class) + affordable_pools(planner, class),
        .frugal = planner->plan->crowded,
    };
    if (packing.fill == 0)
        return fail(-EINVAL, "a pool size of %" PRIu64 " leaves no room for data", size);

    load_zone(planner, zone, &packing);
    int r = run_algorithm(problem, &packing);
    if (r == 0)
        store_zone(planner, class, &packing);
    else
        r = explain_shortage(planner, class, packing.bin_count + packing.bins_left);
    free(packing.pieces);
    free(packing.bins);
    return r;
}

static void finish_plan(struct planner *planner)
{
    const struct placement_problem *problem = planner->problem;
    struct placement *plan = planner->plan;
    for (size_t i = planner->pieces.starts[planner->zones->count]; i < problem->piece_count; i++)
        zones_admit(planner->zones, problem, planner->pieces.numbers[i],
                    APPEND(plan->pieces, plan->piece_count, planner->piece_capacity));

    plan->loads = must_alloc(plan->pool_count, sizeof *plan->loads);
    for (size_t i = 0; i < plan->piece_count; i++) {
        struct piece *piece = &plan->pieces[i];
        plan->loads[piece->pool] += piece->size;
        piece->tenant = problem->pieces[piece->origin].tenant;
        if (piece->pool == problem->pieces[piece->origin].pool)
            piece->reason = REASON_NONE;
    }
}

static int attempt(struct planner *planner, bool crowded, struct placement **result)
{
    const struct placement_problem *problem = planner->problem;
    AUTO(placement) *plan = NEW(struct placement);
    plan->crowded = crowded;
    planner->plan = plan;
    planner->piece_capacity = planner->pool_capacity = 0;
    planner->budget = problem->budget;
    memset(planner->idle_taken, 0, problem->class_count * sizeof *planner->idle_taken);
    for (size_t i = 0; i < problem->pool_count; i++)
        *APPEND(plan->pools, plan->pool_count, planner->pool_capacity) = problem->pools[i];

    for (uint32_t zone = 0; zone < planner->zones->count; zone++) {
        int r = bucket_size(&planner->pieces, zone) ? plan_zone(planner, zone) : 0;
        if (r < 0)
            return r;
    }
    finish_plan(planner);
    *result = TAKE(plan);
    return 0;
}

int placement_plan(const struct placement_problem *problem, struct placement **plan)
{
    int r = placement_check_factors(problem->af, problem->rf);
    if (r < 0)
        return r;
    AUTO(lineage) *lineage = lineage_new(problem->tree);
    AUTO(zones) *zones = zones_new(problem);
    AUTO_FREE uint32_t *bin_of_pool = must_alloc(problem->pool_count, sizeof *bin_of_pool);
    AUTO_FREE size_t *idle_taken = must_alloc(problem->class_count, sizeof *idle_taken);
    struct planner planner = {problem, lineage, zones, .bin_of_pool = bin_of_pool,
                              .idle_taken = idle_taken};
    sort_into_zones(&planner);

    r = attempt(&planner, false, plan);
    if (r == -ENOSPC)
        r = attempt(&planner, true, plan);
    free(planner.pieces.numbers);
    free(planner.pieces.starts);
    free(planner.pools.numbers);
    free(planner.pools.starts);
    return r;
}

void placement_free(struct placement *plan)
{
    if (!plan)
        return;
    free(plan->pieces);
    free(plan->pools);
    free(plan->loads);
    free(plan);
}

int placement_check_factors(double af, double rf)
{
    if (!(af > 0 && rf <= 1))
        return fail(-EINVAL, "AF (%g) and RF (%g) are fractions of a pool: above 0, at most 1", af,
                    rf);
    if (af >= rf)
        return fail(-EINVAL, "AF (%g) must be below RF (%g), or a pool has no room to grow", af,
                    rf);
    return 0;
}

uint64_t placement_mark(uint64_t size, double factor)
{
    return (uint64_t)((double)size * factor);
}

int placement_parse_algorithm(const char *name, enum placement_algorithm *algorithm)
{
    for (size_t i = 0; i < COUNT_OF(algorithm_names); i++) {
        if (strcasecmp(name, algorithm_names[i]) == 0) {
            *algorithm = (enum placement_algorithm)i;
            return 0;
        }
    }
    return fail(-EINVAL, "\"%s\" is not an algorithm: use sticky, hbp or ffd", name);
}

const char *placement_algorithm_name(enum placement_algorithm algorithm)
{
    return algorithm_names[algorithm];
}
