/*
 * The tenant tree as far as it concerns some pieces. A family is those of them that belong to one
 * subtree. Nodes that do not branch are left out, so there are fewer than two families for each
 * piece, however large the tree. A tenant's own data is a child of its family beside its
 * subtenants.
 */
#pragma once

#include "core/placement/group.h"

struct family {
    struct group group;
    uint32_t root;        /* the deepest node with all its tenants below */
    uint32_t first;       /* its members are `group.count` from here */
    uint32_t children;    /* the first of its children, which are side by side in `all` */
    uint32_t child_count; /* 0 for a single piece */
};

struct families {
    struct members members; /* borrowed */
    struct family *all;     /* children come before their parents; the last is the top */
    size_t count;
};

/* From members that are sorted by position, and not empty. */
struct families *families_new(const struct packing *packing, struct members members);
void families_free(struct families *families);
DEFINE_AUTO(families, families_free)

static inline struct family *families_top(const struct families *families)
{
    return &families->all[families->count - 1];
}

/* Puts a family's children in the order of ascending `key`. */
void families_sort_children(struct families *families, const struct family *parent,
                            uint64_t (*key)(const struct family *child));

/* Puts all members of a family into a bin. */
void families_move(const struct families *families, const struct family *family,
                   struct packing *packing, uint32_t bin, enum placement_reason reason);

/* A walk from the top, largest child first, that goes down only where it is told to. */
struct descent {
    struct families *families;
    uint32_t *waiting;
    size_t count, capacity;
};

/* `AUTO_DESCENT struct descent walk = descent_start(families);` */
struct descent descent_start(struct families *families);
/* The next family, or NULL at the end. */
const struct family *descent_next(struct descent *walk);
/* Makes the children of `family` the next to come. */
void descent_enter(struct descent *walk, const struct family *family);
void descent_free(struct descent *walk);
#define AUTO_DESCENT CLEANUP(descent_free)
