/*
 * Built in one pass over the members. In depth-first order, the common ancestor of each two
 * neighbours says which families end between them, and which one begins.
 */
#include "core/placement/families.h"

#include <string.h>

#include "core/placement/ranking.h"

/* A family whose children are still being collected. */
struct unfinished {
    uint32_t root;
    uint32_t level;
    uint32_t first_child; /* in `orphans` */
};

struct builder {
    const struct packing *packing;
    struct families *families;
    struct family *orphans; /* finished families whose parent is not */
    size_t orphan_count;
    struct unfinished *open;
    size_t open_count;
};

static void finish_family(struct builder *builder)
{
    struct families *families = builder->families;
    struct unfinished done = builder->open[--builder->open_count];
    struct family parent = {
        .root = done.root,
        .first = builder->orphans[done.first_child].first,
        .children = (uint32_t)families->count,
        .child_count = (uint32_t)builder->orphan_count - done.first_child,
    };
    double depth = builder->packing->lineage->nodes[done.root].depth;
    for (size_t i = done.first_child; i < builder->orphan_count; i++) {
        parent.group = group_join(parent.group, builder->orphans[i].group, depth);
        families->all[families->count++] = builder->orphans[i];
    }
    builder->orphans[done.first_child] = parent;
    builder->orphan_count = done.first_child + 1;
}

/* Handles the gap between two neighbours. The pieces of one tenant are a level below its node. */
static void cross_gap(struct builder *builder, uint32_t left, uint32_t right)
{
    const struct lineage *lineage = builder->packing->lineage;
    uint32_t root = lineage_common_ancestor(lineage, left, right);
    uint32_t level = lineage->nodes[root].depth + (left == right ? 1 : 0);
    while (builder->open_count && builder->open[builder->open_count - 1].level > level)
        finish_family(builder);
    if (!builder->open_count || builder->open[builder->open_count - 1].level < level)
        builder->open[builder->open_count++] =
            (struct unfinished){root, level, (uint32_t)builder->orphan_count - 1};
}

struct families *families_new(const struct packing *packing, struct members members)
{
    /* Room for the worst case, not zeroed: the pages that stay untouched cost nothing. */
    struct families *families = NEW(struct families);
    families->members = members;
    families->all = must_resize(NULL, 2 * members.count, sizeof *families->all);
    AUTO_FREE struct family *orphans = must_resize(NULL, members.count, sizeof *orphans);
    AUTO_FREE struct unfinished *open = must_resize(NULL, members.count, sizeof *open);
    struct builder builder = {packing, families, orphans, 0, open, 0};

    for (uint32_t i = 0; i < members.count; i++) {
        uint32_t tenant = packing->pieces[members.pieces[i]].tenant;
        if (i > 0)
            cross_gap(&builder, packing->pieces[members.pieces[i - 1]].tenant, tenant);
        orphans[builder.orphan_count++] =
            (struct family){group_of_piece(packing, members.pieces[i]), tenant, i};
    }
    while (builder.open_count)
        finish_family(&builder);
    families->all[families->count++] = orphans[0];
    return families;
}

void families_free(struct families *families)
{
    if (families)
        free(families->all);
    free(families);
}

void families_sort_children(struct families *families, const struct family *parent,
                            uint64_t (*key)(const struct family *child))
{
    struct family *children = &families->all[parent->children];
    AUTO_FREE struct ranked *order = must_alloc(parent->child_count, sizeof *order);
    for (uint32_t i = 0; i < parent->child_count; i++)
        order[i] = (struct ranked){key(&children[i]), i};
    ranking_sort(order, parent->child_count);

    /* In place, cycle by cycle. */
    for (uint32_t start = 0; start < parent->child_count; start++) {
        struct family first = children[start];
        for (uint32_t at = start; order[at].index != at;) {
            uint32_t from = order[at].index;
            children[at] = from == start ? first : children[from];
            order[at].index = at;
            at = from;
        }
    }
}

void families_move(const struct families *families, const struct family *family,
                   struct packing *packing, uint32_t bin, enum placement_reason reason)
{
    for (uint32_t i = 0; i < family->group.count; i++)
        packing_move(packing, families->members.pieces[family->first + i], bin, reason);
}

struct descent descent_start(struct families *families)
{
    struct descent walk = {.families = families};
    *APPEND(walk.waiting, walk.count, walk.capacity) = (uint32_t)families->count - 1;
    return walk;
}

const struct family *descent_next(struct descent *walk)
{
    return walk->count ? &walk->families->all[walk->waiting[--walk->count]] : NULL;
}

static uint64_t by_size(const struct family *family)
{
    return largest_first(family->group.size);
}

void descent_enter(struct descent *walk, const struct family *family)
{
    families_sort_children(walk->families, family, by_size);
    for (uint32_t i = family->child_count; i > 0; i--)
        *APPEND(walk->waiting, walk->count, walk->capacity) = family->children + i - 1;
}

void descent_free(struct descent *walk)
{
    free(walk->waiting);
}
