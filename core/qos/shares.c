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
    double reserve; /* no more than `demand` */
    double demand;  /* no more than its limit */
};

/* Tenants and claims are numbered as one series: the tree's nodes, then the claims. */
struct division {
    struct qos_claim *nodes; /* each tenant's claim on its parent, for its whole subtree */
    size_t node_count;
    struct qos_claim *claims;
    uint32_t *first;     /* for each node, where its children start in `children` */
    uint32_t *children;  /* only those with demand */
    struct member *open; /* scratch for one node's children */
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

static struct qos_claim *claim_at(const struct division *division, size_t index)
{
    return index < division->node_count ? &division->nodes[index]
                                        : &division->claims[index - division->node_count];
}

static struct member member_of(const struct qos_claim *claim)
{
    double demand = clamp(claim->demand, 0, qos_limit(&claim->policy));

    return (struct member){qos_weight(&claim->policy), clamp(claim->policy.reserve, 0, demand),
                           demand};
}

/* Adds each member to its parent, and counts in `first` the children with demand. */
static void sum_upwards(struct division *division, const struct qos_policy *tenants, size_t count)
{
    for (size_t i = count - 1; i > TREE_ROOT; i--) {
        struct qos_claim *claim = claim_at(division, i);

        if (i < division->node_count)
            claim->policy.reserve = greater(claim->policy.reserve, tenants[i].reserve);
        claim->share = 0;

        struct member member = member_of(claim);

        if (member.demand > 0) {
            division->nodes[claim->tenant].demand += member.demand;
            division->nodes[claim->tenant].policy.reserve += member.reserve;
            division->first[claim->tenant]++;
        }
    }
}

/* Turns the counts in `first` into positions, and fills `children`. Returns the largest count. */
static size_t list_children(struct division *division, size_t count)
{
    size_t most = division->first[TREE_ROOT];

    for (size_t node = 1; node <= division->node_count; node++) {
        most = division->first[node] > most ? division->first[node] : most;
        division->first[node] += division->first[node - 1];
    }
    for (size_t i = count - 1; i > TREE_ROOT; i--) {
        const struct qos_claim *claim = claim_at(division, i);

        if (claim->demand > 0)
            division->children[--division->first[claim->tenant]] = (uint32_t)i;
    }
    return most;
}

/*
 * The level at which the `open` members take `budget`, which lies between their reserves and their
 * demands. If a trial level hands out too much, those held up by a reserve will be at the true
 * level too, and leave; if too little, the same goes for those that have all they want.
 */
static double water_level(struct member *open, size_t count, double budget)
{
    double level = 0;

    while (count > 0) {
        double weight = 0;
        double excess = 0;
        size_t kept = 0;

        for (size_t i = 0; i < count; i++)
            weight += open[i].weight;
        level = budget / weight;
        for (size_t i = 0; i < count; i++) {
            const struct member *member = &open[i];
            double poured = member->weight * level;

            excess += clamp(poured, member->reserve, member->demand) - poured;
        }
        for (size_t i = 0; i < count; i++) {
            const struct member *member = &open[i];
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
    double budget = division->nodes[node].share;
    struct member sum = {0};

    for (size_t i = 0; i < count; i++) {
        division->open[i] = member_of(claim_at(division, children[i]));
        sum.weight += division->open[i].weight;
        sum.reserve += division->open[i].reserve;
        sum.demand += division->open[i].demand;
    }

    bool plenty = sum.demand <= budget;
    bool overbooked = !plenty && sum.reserve >= budget;
    double level = 0;

    if (!plenty && !overbooked)
        level = water_level(division->open, count, budget);
    for (size_t i = 0; i < count; i++) {
        struct qos_claim *claim = claim_at(division, children[i]);
        struct member child = member_of(claim);
        double part = child.weight / sum.weight;
        double share = greater(child.weight * level, child.reserve);

        if (isinf(budget))
            share = INFINITY;
        else if (plenty)
            share = greater(child.demand + (budget - sum.demand) * part, budget * part);
        else if (overbooked)
            share = budget > 0 ? child.reserve * budget / sum.reserve : 0;
        claim->share = clamp(share, 0, qos_limit(&claim->policy));
    }
}

void qos_divide(const struct tree *tree, const struct qos_policy *tenants, double budget,
                struct qos_claim *claims, size_t count)
{
    AUTO_FREE struct qos_claim *nodes = must_alloc(tree->count, sizeof *nodes);
    AUTO_FREE uint32_t *first = must_alloc(tree->count + 1, sizeof *first);
    AUTO_FREE uint32_t *children = must_alloc(tree->count + count, sizeof *children);
    struct division division = {nodes, tree->count, claims, first, children};

    for (size_t node = 0; node < tree->count; node++) {
        nodes[node].tenant = tree->nodes[node].parent;
        nodes[node].policy.weight = tenants[node].weight;
        nodes[node].policy.limit = tenants[node].limit;
    }
    sum_upwards(&division, tenants, tree->count + count);

    size_t most_children = list_children(&division, tree->count + count);
    AUTO_FREE struct member *open = must_alloc(most_children, sizeof *open);

    division.open = open;
    nodes[TREE_ROOT].share = budget;
    for (size_t node = 0; node < tree->count; node++)
        divide_node(&division, node);
}
