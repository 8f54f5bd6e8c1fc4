/*
 * Fast questions about kinship in a tree that no longer changes. Nodes get positions in depth-first
 * order, which makes every subtree one run of positions, and common ancestors take O(log n).
 */
#pragma once

#include <stdbool.h>

#include "core/tree.h"

struct lineage_node {
    uint32_t position;
    uint32_t end; /* the first position after its subtree */
    uint32_t parent;
    uint32_t jump; /* a further ancestor, spaced like the digits of a skew-binary number */
    uint32_t depth;
};

struct lineage {
    struct lineage_node *nodes; /* numbered as in the tree */
};

struct lineage *lineage_new(const struct tree *tree);
void lineage_free(struct lineage *lineage);
DEFINE_AUTO(lineage, lineage_free)

uint32_t lineage_common_ancestor(const struct lineage *lineage, uint32_t a, uint32_t b);
