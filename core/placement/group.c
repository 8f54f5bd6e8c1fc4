/* The distance between two nodes is the sum of their depths less twice that of their ancestor. */
#include "core/placement/group.h"

static double pairs(double count)
{
    return count * (count - 1) / 2;
}

/* The sum of all distances from a member of `a` to one of `b`. */
static double across(struct group a, struct group b, double shared)
{
    return (double)a.count * b.count * (a.depth + b.depth - 2 * shared);
}

static double within(struct group group)
{
    return pairs(group.count) * group.distance;
}

struct group group_of_piece(const struct packing *packing, uint32_t piece)
{
    const struct piece *only = &packing->pieces[piece];
    return (struct group){
        .size = only->size,
        .count = 1,
        .growth = only->growth,
        .depth = (float)packing->lineage->nodes[only->tenant].depth,
    };
}

struct group group_join(struct group a, struct group b, double shared)
{
    if (a.count == 0 || b.count == 0)
        return a.count ? a : b;
    struct group sum = {a.size + b.size, a.count + b.count, a.growth + b.growth};
    sum.depth = (float)(((double)a.depth * a.count + (double)b.depth * b.count) / sum.count);
    sum.distance = (float)((within(a) + within(b) + across(a, b, shared)) / pairs(sum.count));
    return sum;
}

struct group group_without(struct group whole, struct group part, double shared)
{
    struct group rest = {whole.size - part.size, whole.count - part.count,
                         whole.growth - part.growth};
    if (rest.count == 0)
        return (struct group){0};
    rest.depth =
        (float)(((double)whole.depth * whole.count - (double)part.depth * part.count) / rest.count);
    if (rest.count > 1)
        rest.distance = (float)((within(whole) - within(part) - across(rest, part, shared)) /
                                pairs(rest.count));
    return rest;
}
