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
    AUTO_FREE uint32_t *descendants = must_alloc(tree->count, sizeof *descendants);
    for (size_t node = tree->count - 1; node > TREE_ROOT; node--)
        descendants[tree->nodes[node].parent] += descendants[node] + 1;

    /* Until a node's last child has been seen, its `end` is the next free position below it. */
    nodes[TREE_ROOT].end = 1;
    for (size_t node = 1; node < tree->count; node++) {
        uint32_t parent = tree->nodes[node].parent;
        nodes[node] = (struct lineage_node){
            .position = nodes[parent].end,
            .end = nodes[parent].end + 1,
            .parent = parent,
            .jump = jump_below(nodes, parent),
            .depth = tree->nodes[node].depth,
        };
        nodes[parent].end += descendants[node] + 1;
    }
    struct lineage *lineage = NEW(struct lineage);
    lineage->nodes = nodes;
    return lineage;
}

void lineage_free(struct lineage *lineage)
{
    if (lineage)
        free(lineage->nodes);
    free(lineage);
}

static bool covers(const struct lineage_node *node, uint32_t position)
{
    return node->position <= position && position < node->end;
}

uint32_t lineage_common_ancestor(const struct lineage *lineage, uint32_t a, uint32_t b)
{
    const struct lineage_node *nodes = lineage->nodes;
    uint32_t position = nodes[b].position;
    while (!covers(&nodes[a], position))
        a = covers(&nodes[nodes[a].jump], position) ? nodes[a].parent : nodes[a].jump;
    return a;
}
