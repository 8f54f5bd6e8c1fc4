/* A zone is a class together with an owner: the nearest node with pools of its own, or the root. */
#include "core/placement/zones.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/map.h"

struct register_of_zones {
    struct zones *zones;
    uint32_t *owners; /* of each zone */
    size_t capacity;
    struct map numbers; /* "class/owner" to uint32_t */
};

static uint32_t find_zone(struct register_of_zones *known, uint32_t class, uint32_t owner)
{
    char key[24];
    (void)snprintf(key, sizeof key, "%" PRIu32 "/%" PRIu32, class, owner);
    uint32_t *number = map_get(&known->numbers, key);
    if (number)
        return *number;

    struct zones *zones = known->zones;
    if (zones->count == known->capacity) {
        known->capacity = 2 * known->capacity + 4;
        known->owners = must_resize(known->owners, known->capacity, sizeof *known->owners);
        zones->classes = must_resize(zones->classes, known->capacity, sizeof *zones->classes);
    }
    number = NEW(uint32_t);
    *number = (uint32_t)zones->count++;
    zones->classes[*number] = class;
    known->owners[*number] = owner;
    map_put(&known->numbers, key, number);
    return *number;
}

static void inherit_rules(struct register_of_zones *known, const struct placement_problem *problem)
{
    struct zones *zones = known->zones;
    uint32_t common = find_zone(known, 0, TREE_ROOT);
    for (uint32_t node = 0; node < problem->tree->count; node++) {
        uint32_t parent = problem->tree->nodes[node].parent;
        uint32_t zone = node == TREE_ROOT ? common : zones->of_node[parent];
        uint32_t pin = node == TREE_ROOT ? NO_POOL : zones->node_pin[parent];
        const struct placement_rule *rule = problem->rules ? &problem->rules[node] : NULL;
        if (rule && (rule->class != NO_CLASS || rule->own_pools))
            zone = find_zone(known, rule->class != NO_CLASS ? rule->class : zones->classes[zone],
                             rule->own_pools ? node : known->owners[zone]);
        zones->of_node[node] = zone;
        zones->node_pin[node] = rule && rule->pin != NO_POOL ? rule->pin : pin;
    }
}

/* A majority vote in one pass (Boyer and Moore), in which a piece has as many votes as bytes. */
static void vote(uint32_t *leader, uint64_t *lead, uint32_t zone, uint64_t votes)
{
    if (*leader == zone) {
        *lead += votes;
    } else if (votes <= *lead) {
        *lead -= votes;
    } else {
        *leader = zone;
        *lead = votes - *lead;
    }
}

static void claim_pools(struct register_of_zones *known, const struct placement_problem *problem)
{
    struct zones *zones = known->zones;
    AUTO_FREE uint64_t *leads = must_alloc(problem->pool_count, sizeof *leads);
    AUTO_FREE bool *pinned = must_alloc(problem->pool_count, sizeof *pinned);
    for (size_t pool = 0; pool < problem->pool_count; pool++)
        zones->of_pool[pool] = NO_ZONE;

    for (size_t i = 0; i < problem->piece_count; i++) {
        const struct piece *piece = &problem->pieces[i];
        uint32_t zone = zones->of_node[piece->tenant];
        uint32_t pin = zones->node_pin[piece->tenant];
        if (pin != NO_POOL) {
            if (!pinned[pin])
                zones->of_pool[pin] =
                    find_zone(known, problem->pools[pin].class, known->owners[zone]);
            pinned[pin] = true;
        } else if (piece->pool != NO_POOL && !pinned[piece->pool] &&
                   problem->pools[piece->pool].class == zones->classes[zone]) {
            vote(&zones->of_pool[piece->pool], &leads[piece->pool], zone, piece->size + 1);
        }
    }
}

struct zones *zones_new(const struct placement_problem *problem)
{
    struct zones *zones = NEW(struct zones);
    zones->of_pool = must_alloc(problem->pool_count, sizeof *zones->of_pool);
    zones->of_node = must_alloc(problem->tree->count, sizeof *zones->of_node);
    zones->node_pin = must_alloc(problem->tree->count, sizeof *zones->node_pin);
    struct register_of_zones known = {zones};
    inherit_rules(&known, problem);
    claim_pools(&known, problem);
    free(known.owners);
    map_free(&known.numbers, free);
    return zones;
}

void zones_free(struct zones *zones)
{
    if (!zones)
        return;
    free(zones->classes);
    free(zones->of_pool);
    free(zones->of_node);
    free(zones->node_pin);
    free(zones);
}

uint32_t zones_admit(const struct zones *zones, const struct placement_problem *problem,
                     uint32_t index, struct piece *piece)
{
    *piece = problem->pieces[index];
    piece->origin = index;
    piece->reason = piece->pool == NO_POOL ? REASON_NEW : REASON_NONE;
    piece->fixed = piece->pool != NO_POOL && (piece->fixed || problem->only_new);
    if (piece->fixed)
        return zones->of_pool[piece->pool];

    uint32_t pin = zones->node_pin[piece->tenant];
    if (pin != NO_POOL) {
        if (piece->pool != NO_POOL)
            piece->reason = REASON_PIN;
        piece->pool = pin;
        piece->fixed = true;
        return zones->of_pool[pin];
    }

    uint32_t zone = zones->of_node[piece->tenant];
    if (piece->pool != NO_POOL && zones->of_pool[piece->pool] != zone) {
        bool same_class = problem->pools[piece->pool].class == zones->classes[zone];
        piece->reason = same_class ? REASON_APART : REASON_CLASS;
        piece->pool = NO_POOL;
    }
    return zone;
}
