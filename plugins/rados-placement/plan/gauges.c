/* Every figure comes from a proposal, so a scrape shows what `tenantry plan --cached` would. */
#include "plugins/rados-placement/plan/gauges.h"

#include "core/base/text.h"
#include "plugins/common/metrics.h"

#define PREFIX "tenantry_placement_"

static const struct metric leader = {PREFIX "leader", "1 if this instance measures and plans."};
static const struct metric pool_used = {
    PREFIX "pool_used_bytes", "What tenants have in a pool, or have declared.", {"pool", "class"}};
static const struct metric pool_size = {
    PREFIX "pool_size_bytes", "The size of a pool's class.", {"pool", "class"}};
static const struct metric rf = {PREFIX "rf", "The fill beyond which a pool is relieved."};
static const struct metric proposed = {PREFIX "proposed_moves", "Moves in the latest plan."};
static const struct metric unfinished = {PREFIX "unfinished_moves",
                                         "Moves that were under way, or stalled, at that time."};
static const struct metric measured = {PREFIX "measured_timestamp_seconds",
                                       "When usage was last measured."};
static const struct metric moved = {PREFIX "moved_bytes_total", "Data that this daemon has moved."};

void gauges_show_proposal(const json_t *proposal)
{
    metrics_begin();
    metric_clear(&pool_used);
    metric_clear(&pool_size);
    size_t i;
    json_t *pool;
    json_array_foreach (json_object_get(proposal, "pools"), i, pool) {
        if (text_equal(json_text_at(pool, "state"), "new"))
            continue;
        const char *name = json_text_at(pool, "pool");
        metric_set(&pool_used, json_count_at(pool, "before"), name, json_text_at(pool, "class"));
        metric_set(&pool_size, json_count_at(pool, "size"), name, json_text_at(pool, "class"));
    }
    metric_set(&rf, json_number_at(proposal, "rf"));
    metric_set(&proposed, json_array_size(json_object_get(proposal, "moves")));
    metric_set(&unfinished, json_count_at(proposal, "unfinished_moves"));
    metric_set(&measured, json_number_at(proposal, "measured_at"));
    metrics_end();
}

void gauges_show_leadership(bool leads)
{
    const struct metric *const planned[] = {&pool_used, &pool_size,  &rf,
                                            &proposed,  &unfinished, &measured};
    metric_set(&leader, leads);
    for (size_t i = 0; !leads && i < COUNT_OF(planned); i++)
        metric_clear(planned[i]);
}

void gauges_count_move(uint64_t bytes)
{
    metric_add(&moved, bytes);
}
