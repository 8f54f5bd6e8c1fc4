/*
 * Demands and reserves are summed up the tree, and then each node's share is poured over its
 * children like water: all rise to one level per unit of weight, none below its reserve nor above
 * its demand. The level is found without sorting, in a few passes that each settle part of the
 * children for good.
 */
#include "core/qos/shares.h"

#include "core/qos/numbers.h"
#include <stdbool.h>

/* A tenant or a claim, as its parent sees it. */
struct member {
    double weight;
    double reserve; /* once summed, no more than `demand` */
    double demand;  /* once summed, no more than `limit` */
    double limit;
    double share;
    uint32_t parent;
};

struct division {
    struct member *members; /* the tree's nodes, then the claims */
    uint32_t *first;        /* for each node, where its children start in `children` */
    uint32_t *children;     /* only those with demand */
    uint32_t *open;         /* scratch for water_level() */
};

double qos_weight(const struct qos_policy *policy)
{
    return policy->weight > 0 ? policy->weight : 1;
}

double qos_limit(const struct qos_policy *policy)
{
    return policy->limit > 0 ? policy->limit : INFINITY;
}

static double clamp(double value, double low, double high)
{
    if (value < low)
        return low;
    return value > high ? high : value;
}

static struct member member_of(const struct qos_policy *policy, uint32_t parent)
{
    return (struct member){
        .weight = qos_weight(policy), .limit = qos_limit(policy), .parent = parent};
}

/* Completes a member whose children are complete, and adds it to its parent. */
static void sum_into_parent(struct division *division, size_t index, double own_reserve)
{
    struct member *member = &division->members[index];

    member->demand = clamp(member->demand, 0, member->limit);
    member->reserve = clamp(greater(member->reserve, own_reserve), 0, member->demand);
    if (member->demand > 0) {
        division->members[member->parent].demand += member->demand;
        division->members[member->parent].reserve += member->reserve;
        division->first[member->parent]++;
    }
}

/* Turns the counts in `first` into positions, and fills `children`. */
static void list_children(struct division *division, size_t nodes, size_t members)
{
    for (size_t node = 1; node <= nodes; node++)
        division->first[node] += division->first[node - 1];
    for (size_t i = members - 1; i > TREE_ROOT; i--) {
        const struct member *member = &division->members[i];

        if (member->demand > 0)
            division->children[--division->first[member->parent]] = (uint32_t)i;
    }
}

/*
 * The level at which the `open` members take `budget`, which lies between their reserves and their
 * demands. If a trial level hands out too much, those held up by a reserve will be at the true
 * level too, and leave; if too little, the same goes for those that have all they want.
 */
static double water_level(const struct member *members, uint32_t *open, size_t count, double budget)
{
    double level = 0;

    while (count > 0) {
        double weight = 0;
        double excess = 0;
        size_t kept = 0;

        for (size_t i = 0; i < count; i++)
            weight += members[open[i]].weight;
        level = budget / weight;
        for (size_t i = 0; i < count; i++) {
            const struct member *member = &members[open[i]];
            double poured = member->weight * level;

            excess += clamp(poured, member->reserve, member->demand) - poured;
        }
        for (size_t i = 0; i < count; i++) {
            const struct member *member = &members[open[i]];
            double poured = member->weight * level;

            if (excess > 0 && poured < member->reserve)
                budget -= member->reserve;
            else if (excess < 0 && poured > member->demand)
                budget -= member->demand;
            else
                open[kept++] = open[i];
        }
        if (kept == count)
            break;
        count = kept;
    }
    return level;
}

static void divide_node(struct division *division, size_t node)
{
    const uint32_t *children = &division->children[division->first[node]];
    size_t count = division->first[node + 1] - division->first[node];
    double budget = division->members[node].share;
    struct member sum = {0};

    for (size_t i = 0; i < count; i++) {
        sum.weight += division->members[children[i]].weight;
        sum.reserve += division->members[children[i]].reserve;
        sum.demand += division->members[children[i]].demand;
        division->open[i] = children[i];
    }

    bool plenty = sum.demand <= budget;
    bool overbooked = !plenty && sum.reserve >= budget;
    double level = 0;

    if (!plenty && !overbooked)
        level = water_level(division->members, division->open, count, budget);
    for (size_t i = 0; i < count; i++) {
        struct member *child = &division->members[children[i]];
        double part = child->weight / sum.weight;
        double share = greater(child->weight * level, child->reserve);

        if (isinf(budget))
            share = INFINITY;
        else if (plenty)
            share = greater(child->demand + (budget - sum.demand) * part, budget * part);
        else if (overbooked)
            share = budget > 0 ? child->reserve * budget / sum.reserve : 0;
        child->share = clamp(share, 0, child->limit);
    }
}

void qos_divide(const struct tree *tree, const struct qos_policy *tenants, double budget,
                struct qos_claim *claims, size_t count)
{
    size_t nodes = tree->count;
    AUTO_FREE struct member *members = must_alloc(nodes + count, sizeof *members);
    AUTO_FREE uint32_t *first = must_alloc(nodes + 1, sizeof *first);
    AUTO_FREE uint32_t *children = must_alloc(nodes + count, sizeof *children);
    AUTO_FREE uint32_t *open = must_alloc(nodes + count, sizeof *open);
    struct division division = {members, first, children, open};

    for (size_t node = 0; node < nodes; node++)
        members[node] = member_of(&tenants[node], tree->nodes[node].parent);
    for (size_t i = 0; i < count; i++) {
        members[nodes + i] = member_of(&claims[i].policy, claims[i].tenant);
        members[nodes + i].demand = claims[i].demand;
        sum_into_parent(&division, nodes + i, claims[i].policy.reserve);
    }
    for (size_t node = nodes - 1; node > TREE_ROOT; node--)
        sum_into_parent(&division, node, tenants[node].reserve);
    list_children(&division, nodes, nodes + count);

    members[TREE_ROOT].share = budget;
    for (size_t node = 0; node < nodes; node++)
        divide_node(&division, node);
    for (size_t i = 0; i < count; i++)
        claims[i].share = members[nodes + i].share;
}
