/* Parents have lower numbers than their children, so two loops over the numbers do all of it. */
#include "core/placement/lineage.h"

static uint32_t jump_below(const struct lineage_node *nodes, uint32_t parent)
{
    const struct lineage_node *first = &nodes[nodes[parent].jump];
    const struct lineage_node *second = &nodes[first->jump];
    bool equal_strides = nodes[parent].depth - first->depth == first->depth - second->depth;
    return equal_strides ? first->jump : parent;
}

struct lineage *lineage_new(const struct tree *tree)
{
    struct lineage_node *nodes = must_alloc(tree->count, sizeof *nodes);
    /* Until a node has its position, this holds the number of its descendants. */
    uint32_t *positions = must_alloc(tree->count, sizeof *positions);
    for (size_t node = tree->count - 1; node > TREE_ROOT; node--)
        positions[tree->nodes[node].parent] += positions[node] + 1;

    /* Until a node's last child has been seen, its `end` is the next free position below it. */
    positions[TREE_ROOT] = 0;
    nodes[0].end = 1;
    for (size_t node = 1; node < tree->count; node++) {
        uint32_t parent = positions[tree->nodes[node].parent];
        uint32_t position = nodes[parent].end;
        nodes[parent].end += positions[node] + 1;
        positions[node] = position;
        nodes[position] = (struct lineage_node){position + 1, parent, jump_below(nodes, parent),
                                                tree->nodes[node].depth};
    }
    struct lineage *lineage = NEW(struct lineage);
    *lineage = (struct lineage){nodes, positions};
    return lineage;
}

void lineage_free(struct lineage *lineage)
{
    if (!lineage)
        return;
    free(lineage->nodes);
    free(lineage->positions);
    free(lineage);
}

uint32_t lineage_common_ancestor(const struct lineage *lineage, uint32_t a, uint32_t b)
{
    const struct lineage_node *nodes = lineage->nodes;
    uint32_t later = a > b ? a : b;
    uint32_t node = a > b ? b : a;
    while (nodes[node].end <= later)
        node = nodes[nodes[node].jump].end <= later ? nodes[node].jump : nodes[node].parent;
    return node;
}
