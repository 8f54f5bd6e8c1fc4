/*
 * The tenants and their pools, as the catalog keeps them.
 *
 * Both kinds of record are in one book, so a change to any number of them is atomic. To read, call
 * tenants_load(). To change, call tenants_update() with a function that edits what was loaded.
 * To follow changes, poll or watch the book TENANTS_BOOK with catalog.h.
 */
#pragma once

#include "core/base/map.h"
#include "core/tree.h"
#include "plugins/common/ceph/catalog.h"
#include "plugins/common/ceph/layout.h"

#define TENANTS_BOOK "tenants"
/* The unfinished moves, by the namespace of their tenant. */
#define MOVES_BOOK "moves"

/* What an operator has set on a node. NULL, 0 and false mean "not set". Strings are owned. */
struct tenant_policy {
    char *class_name;
    char *pin; /* the pool that the subtree stays in */
    char *sla;
    double weight;
    uint64_t reserve_iops, reserve_bytes; /* per second */
    uint64_t limit_iops, limit_bytes;
    bool own_pools; /* the subtree shares no pool with others */
};

/* Every node but the root is a tenant, whether or not it has a pool. */
struct tenant {
    struct tenant_policy own;
    uint64_t size;        /* what it is declared to need, in bytes; 0 if that was not said */
    struct layout layout; /* layout.namespace also serves as the tenant's lasting identity */
};

struct pool {
    char *name;
    char *class_name;
    char *data_pool;   /* erasure-coded, for the data of images; or NULL */
    int64_t id;        /* Ceph's; tells our pool from a later one of the same name */
    bool created;      /* by Tenantry, which may then remove it; otherwise adopted */
    bool ready;        /* false while it is being created or removed: place nothing in it */
    uint64_t removers; /* how many have set out to remove it; if any, it must not be made ready */
};

struct tenants {
    struct tree *tree;
    struct tenant *nodes; /* by node number. Adding a tenant may move the array. */
    struct map pools;     /* name to struct pool */
    uint64_t revision;

    size_t capacity;
    json_t *changes;
};

/* Everything, from one revision. An empty tree if there is no catalog yet. */
int tenants_load(struct cluster *cluster, struct tenants **tenants);
void tenants_free(struct tenants *tenants);
DEFINE_AUTO(tenants, tenants_free)

/* The node at a path as a user wrote it. -ENOENT or -EINVAL, with a message. */
int tenants_find(const struct tenants *tenants, const char *path, uint32_t *node);
/* The node that goes by `namespace` in `pool`, or TREE_NONE. Looks at every node. */
uint32_t tenants_find_namespace(const struct tenants *tenants, const char *pool,
                                const char *namespace);
/* The node's policy, each field from the nearest node that sets it. The strings are borrowed. */
struct tenant_policy tenants_inherited(const struct tenants *tenants, uint32_t node);

/*
 * Loads, calls `edit`, and commits what it changed, all or nothing. If someone else committed in
 * between it starts again, so `edit` may run several times. A non-zero result from `edit` changes
 * nothing and is passed on. Give layouts their first pool here, then call tenant_provision().
 */
int tenants_update(struct cluster *cluster, int (*edit)(struct tenants *tenants, void *context),
                   void *context);
/* The commit alone, for a caller with its own loop. -ECANCELED if `tenants` is out of date. */
int tenants_commit(struct cluster *cluster, struct tenants *tenants);

/* Finds or adds the tenant at `path`, and its ancestors. New ones get a namespace, and no pool. */
int tenants_add(struct tenants *tenants, const char *path, uint32_t *node);
/* Call this after changing nodes[node], or the change is not stored. */
void tenants_put(struct tenants *tenants, uint32_t node);
/* These two take the whole subtree, and show in the tree only when it is loaded again. */
void tenants_remove(struct tenants *tenants, uint32_t node);
/* -EEXIST if `path` is taken; -EINVAL if it is inside the subtree. Adds missing ancestors. */
int tenants_rename(struct tenants *tenants, uint32_t node, const char *path);

/*
 * One record, for callers that cannot afford the whole tree. `path` is canonical. The result
 * fills a zeroed struct; -ENOENT if there is none. `revision` may be NULL.
 */
int tenant_fetch(struct catalog *book, const char *path, struct tenant *tenant, uint64_t *revision);
int pool_fetch(struct catalog *book, const char *name, struct pool *pool, uint64_t *revision);
/* Follows a rename: the path of the tenant with this namespace, which was last seen at `was`. */
int tenant_current_path(struct cluster *cluster, const char *namespace, const char *was,
                        char **path);
/* Stores one record, or with a NULL `pool` removes it. -ECANCELED as for catalog_commit(). */
int tenant_store(struct catalog *book, const char *path, const struct tenant *tenant,
                 uint64_t revision);
int pool_store(struct catalog *book, const char *name, const struct pool *pool, uint64_t revision);

/* Free the members, and leave the struct zeroed. */
void tenant_clear(struct tenant *tenant);
void pool_clear(struct pool *pool);

/* `AUTO_TENANT struct tenant tenant = {0};` */
#define AUTO_TENANT CLEANUP(tenant_clear)
#define AUTO_POOL   CLEANUP(pool_clear)
