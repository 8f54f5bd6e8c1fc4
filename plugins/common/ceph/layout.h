/*
 * Where one tenant's data lies. Pure: no I/O.
 *
 * Plain RADOS objects are spread by a hash of their name, whose 32-bit space is cut into parts,
 * each in one pool. An RBD image lies whole in one of `pools`. Which one is not recorded but looked
 * up, because a tenant may create, rename and remove images with tools that know nothing of
 * Tenantry.
 */
#pragma once

#include "core/base/text.h"
#include "plugins/common/json.h"

/* Both ends are included, so the whole space is {0, UINT32_MAX}. */
struct hash_range {
    uint32_t first, last;
};

struct layout_part {
    struct hash_range range;
    char *pool;
};

/* A zeroed layout is that of a tenant that has no pool yet. Read it freely. */
struct layout {
    char *namespace; /* the tenant's own; made up once, so it survives a rename */
    char *home;      /* the pool for new images; NULL until the tenant is placed */

    struct layout_part *parts; /* in order, and with no gaps once the tenant is placed */
    size_t part_count;

    struct strings pools;  /* every pool with a part or images, or that a move is filling */
    struct strings former; /* pools it has left, where a late write may still turn up */

    /* In this one pool the tenant goes by a namespace that existed before, possibly "". */
    char *adopted_pool;
    char *adopted_namespace;
};

/* The place of an object in the hash space. Part of the stored format: it never changes. */
uint32_t layout_hash(const char *object);
/* Whether RBD keeps this object for itself. Those move with their image, and never by hash. */
bool layout_is_rbd_object(const char *object);

/* Puts all of a tenant that has no pool yet in `pool`. Later changes are the mover's. */
void layout_place(struct layout *layout, const char *pool);
/* The same, for data that is already there under `namespace`, "" for the default one. */
void layout_adopt(struct layout *layout, const char *pool, const char *namespace);

/* Gives `range` to `pool`: all of it, or unless `from` is NULL, what `from` has of it. */
void layout_assign(struct layout *layout, struct hash_range range, const char *from,
                   const char *pool);
void layout_set_home(struct layout *layout, const char *pool);
void layout_add_pool(struct layout *layout, const char *pool);
/* Turns `pool` into a former one, unless it is the home or has a part. */
void layout_leave_pool(struct layout *layout, const char *pool);

/* The pool where this plain object belongs; NULL if the tenant has no pool yet. */
const char *layout_object_pool(const struct layout *layout, const char *object);
/* The tenant's namespace in `pool`. */
const char *layout_namespace(const struct layout *layout, const char *pool);
/* The fraction of the hash space that `pool` has, 0 to 1. */
double layout_share(const struct layout *layout, const char *pool);

json_t *layout_to_json(const struct layout *layout);
/* Fills a zeroed layout. -EBADMSG, leaving it zeroed, if the JSON is not a sound layout. */
int layout_from_json(const json_t *json, struct layout *layout);
/* Replaces `*copy`, which is zeroed or a layout. */
void layout_copy(struct layout *copy, const struct layout *layout);
void layout_free(struct layout *layout);

/* `AUTO_LAYOUT struct layout layout = {0};` */
#define AUTO_LAYOUT CLEANUP(layout_free)
