/*
 * A tree that no longer changes, renumbered in depth-first order. A subtree is then one run of
 * positions, relatives are neighbours in memory, and common ancestors take O(log n).
 */
#pragma once

#include <stdbool.h>

#include "core/tree.h"

struct lineage_node {
    uint32_t end; /* the first position after its subtree */
    uint32_t parent;
    uint32_t jump; /* a further ancestor, spaced like the digits of a skew-binary number */
    uint32_t depth;
};

struct lineage {
    struct lineage_node *nodes; /* by position, and they refer to positions; the root's is 0 */
    uint32_t *positions;        /* by node of the tree */
};

struct lineage *lineage_new(const struct tree *tree);
void lineage_free(struct lineage *lineage);
DEFINE_AUTO(lineage, lineage_free)

/* Of two positions. */
uint32_t lineage_common_ancestor(const struct lineage *lineage, uint32_t a, uint32_t b);
