/*
 * Decides which pool holds each tenant's data. Pure: sizes and rules go in, assignments come out.
 * Every algorithm takes O(n log n) time and none recurses, so the tree may have any shape.
 */
#pragma once

#include <stdbool.h>

#include "core/tree.h"

#define NO_POOL  UINT32_MAX
#define NO_CLASS UINT32_MAX

/* The paper's factors. */
#define PLACEMENT_AF 0.7
#define PLACEMENT_RF 0.9

enum placement_algorithm {
    PLACEMENT_STICKY, /* packs like HBP once, and from then on moves as little as it can */
    PLACEMENT_HBP,    /* Hierarchical Bin Packing: repacks everything when a pool passes RF */
    PLACEMENT_FFD,    /* First Fit Decreasing: the same, blind to the tree */
};

enum placement_reason {
    REASON_NONE,   /* it stays */
    REASON_NEW,    /* it had no pool */
    REASON_SHED,   /* its pool is above RF */
    REASON_DRAIN,  /* its pool is nearly empty */
    REASON_REPACK, /* HBP or FFD started again from nothing */
    REASON_CLASS,  /* its pool is of another class */
    REASON_PIN,    /* it is pinned to another pool */
    REASON_APART,  /* it shares a pool across the border of a subtree with pools of its own */
};

/* Data of one tenant that lies in one pool. A tenant may have any number of pieces. */
struct piece {
    uint64_t size;
    float growth;    /* expected over the next period; negative if it shrinks */
    uint32_t tenant; /* a node of the tree */
    uint32_t pool;   /* NO_POOL for what has yet to be placed */
    bool divisible;  /* may be cut at any point */
    bool fixed;      /* cannot leave its pool */

    /* Set in a plan, ignored in a problem. */
    uint8_t reason;  /* enum placement_reason */
    uint32_t origin; /* the piece of the problem that this is, or was cut from */
};

struct placement_class {
    const char *name;
    uint64_t size;      /* SIZE */
    uint64_t pool_cost; /* what one new pool takes from the budget; 0 if pools are free */
};

struct placement_pool {
    uint32_t class;
    bool closed; /* takes only what is pinned to it, and is never drained */
};

/* What a node asks for itself and its subtree. The nearest setting wins. */
struct placement_rule {
    uint32_t class; /* NO_CLASS inherits; the root's is then class 0 */
    uint32_t pin;   /* NO_POOL inherits. A pin overrides the other two. */
    bool own_pools; /* shares no pool with tenants outside the subtree */
};

struct placement_problem {
    const struct tree *tree;
    const struct placement_rule *rules; /* one for each node, or NULL */
    const struct piece *pieces;         /* together below 2^63 */
    size_t piece_count;
    const struct placement_pool *pools;
    size_t pool_count;
    const struct placement_class *classes;
    size_t class_count;

    enum placement_algorithm algorithm;
    double af;       /* a pool is filled to AF x SIZE ... */
    double rf;       /* ... and relieved once it has grown beyond RF x SIZE */
    uint64_t budget; /* placement groups left for new pools */
    bool only_new;   /* place the pieces that have no pool, and move nothing */
};

struct placement {
    struct piece *pieces; /* in no particular order */
    size_t piece_count;
    struct placement_pool *pools; /* those of the problem, and then the new ones */
    size_t pool_count;
    uint64_t *loads; /* of each pool, afterwards */
    bool crowded;    /* the budget forced pools to be filled beyond AF */
};

/*
 * Makes a plan. A pool ends above RF only if what it holds is pinned, fixed or one indivisible
 * piece. -EINVAL for bad factors; -ENOSPC if no plan fits the budget.
 */
int placement_plan(const struct placement_problem *problem, struct placement **plan);
void placement_free(struct placement *plan);
DEFINE_AUTO(placement, placement_free)

/* -EINVAL unless 0 < AF < RF <= 1. */
int placement_check_factors(double af, double rf);
/* `factor` x `size`, rounded down: the exact marks that plans keep to. */
uint64_t placement_mark(uint64_t size, double factor);

/* From "sticky", "hbp" or "ffd", in any letter case. -EINVAL otherwise. */
int placement_parse_algorithm(const char *name, enum placement_algorithm *algorithm);
const char *placement_algorithm_name(enum placement_algorithm algorithm);
