/*
 * A rule reaches every OSD below the buckets that it takes. A rule for one device class takes a
 * shadow bucket, which the dump lists like any other, so classes need no care of their own.
 */
#include "plugins/rbd-qos/observe/topology.h"

#include "core/base/text.h"

enum {
    ITEMS_MAX = 1 << 20, /* for the id of an OSD or a bucket */
    DEPTH_MAX = 64,
};

struct crush {
    const json_t **buckets; /* by -1 - id */
    size_t bucket_count;
    size_t osd_count;
};

static json_int_t id_of(const json_t *object, const char *key)
{
    return (json_int_t)json_number_at(object, key);
}

static void index_crush(const json_t *dump, struct crush *crush)
{
    size_t index;
    json_t *item;

    json_array_foreach (json_object_get(dump, "devices"), index, item)
        if (id_of(item, "id") >= (json_int_t)crush->osd_count && id_of(item, "id") < ITEMS_MAX)
            crush->osd_count = (size_t)id_of(item, "id") + 1;
    json_array_foreach (json_object_get(dump, "buckets"), index, item) {
        json_int_t slot = -1 - id_of(item, "id");

        if (slot < 0 || slot >= ITEMS_MAX)
            continue;
        crush->buckets =
            must_grow(crush->buckets, &crush->bucket_count, (size_t)slot + 1, sizeof(void *));
        crush->buckets[slot] = item;
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX */
static void reach(const struct crush *crush, json_int_t id, int depth, bool *osds)
{
    size_t index;
    json_t *item;

    if (id >= 0 && (size_t)id < crush->osd_count)
        osds[id] = true;
    if (id >= 0 || (size_t)(-1 - id) >= crush->bucket_count || depth > DEPTH_MAX)
        return;
    json_array_foreach (json_object_get(crush->buckets[-1 - id], "items"), index, item)
        reach(crush, id_of(item, "id"), depth + 1, osds);
}

static bool meet(const bool *a, const bool *b, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (a[i] && b[i])
            return true;
    return false;
}

struct topology *topology_new(const json_t *dump)
{
    const json_t *rules = json_object_get(dump, "rules");
    size_t count = json_array_size(rules) ? json_array_size(rules) : 1;
    struct topology *topology = NEW(struct topology);
    struct crush crush = {0};

    index_crush(dump, &crush);

    size_t osds = crush.osd_count;
    AUTO_FREE bool *reached = must_alloc(count * osds + 1, sizeof(bool));

    topology->rule_count = count;
    topology->rule_ids = must_alloc(count, sizeof(int64_t));
    topology->overlap = must_alloc(count * count, sizeof(bool));
    for (size_t rule = 0; rule < count; rule++) {
        size_t index;
        json_t *step;

        topology->rule_ids[rule] = id_of(json_array_get(rules, rule), "rule_id");
        json_array_foreach (json_object_get(json_array_get(rules, rule), "steps"), index, step)
            if (text_equal(json_text_at(step, "op"), "take"))
                reach(&crush, id_of(step, "item"), 0, &reached[rule * osds]);
    }
    for (size_t a = 0; a < count; a++)
        for (size_t b = 0; b < count; b++)
            topology->overlap[a * count + b] = meet(&reached[a * osds], &reached[b * osds], osds);
    free(crush.buckets);
    return topology;
}

void topology_free(struct topology *topology)
{
    if (!topology)
        return;
    free(topology->rule_ids);
    free(topology->overlap);
    free(topology);
}

uint32_t topology_find_rule(const struct topology *topology, int64_t id)
{
    for (uint32_t rule = 0; rule < topology->rule_count; rule++)
        if (topology->rule_ids[rule] == id)
            return rule;
    return 0;
}

void topology_group(const struct topology *topology, const bool *used, uint32_t *groups)
{
    size_t count = topology->rule_count;
    bool changed = true;

    for (uint32_t rule = 0; rule < count; rule++)
        groups[rule] = rule;
    while (changed) {
        changed = false;
        for (size_t a = 0; a < count; a++) {
            for (size_t b = 0; b < count && used[a]; b++) {
                if (used[b] && topology->overlap[a * count + b] && groups[b] < groups[a]) {
                    groups[a] = groups[b];
                    changed = true;
                }
            }
        }
    }
}
