/*
 * Tenantry's durable state in RADOS: JSON records by key, in the omap of objects in one small pool.
 *
 * Each object is a *book* (the tenants, the moves under way, ...) with a revision that counts its
 * changes. A change to a book is atomic, and can be made conditional on the revision that was read,
 * which gives compare-and-swap. A book carries a format version, and a newer one is refused. Its
 * records are their owner's business, who gives them a "version" too (see json.h).
 * Threads may share a handle.
 */
#pragma once

#include "plugins/common/ceph/cluster.h"

/* For catalog_commit(): whatever the revision is. */
#define CATALOG_ANY_REVISION UINT64_MAX

enum {
    CATALOG_CHANGE_MAX = 64 << 20 /* bytes in one change; an OSD takes 90 MiB */
};

struct catalog;

/* Creates the catalog's pool unless it exists. Commands that only read do not call this. */
int catalog_create_pool(struct cluster *cluster);
/* Opens that pool for I/O that also works when the cluster is full. -ENOENT if there is none. */
int catalog_open_pool(struct cluster *cluster, const char *namespace, rados_ioctx_t *io);

/*
 * Opens a book in a namespace of the pool, NULL for the default one. A book that was never written,
 * or whose pool does not exist yet, reads as empty at revision 0.
 */
int catalog_open(struct cluster *cluster, const char *namespace, const char *book,
                 struct catalog **catalog);
void catalog_close(struct catalog *catalog);
DEFINE_AUTO(catalog, catalog_close)

/* All records whose key starts with `prefix`, as one object in key order, from one revision. */
int catalog_load(struct catalog *catalog, const char *prefix, json_t **records, uint64_t *revision);
/* One record, or NULL if it is absent. Here and above, `revision` may be NULL. */
int catalog_get(struct catalog *catalog, const char *key, json_t **record, uint64_t *revision);
int catalog_revision(struct catalog *catalog, uint64_t *revision);

/*
 * Applies `changes`, an object from key to record, where null removes the key. On success the
 * revision is `expected` + 1. -ECANCELED, changing nothing, if the book is no longer at `expected`:
 * read it again and retry. Creates the pool if need be, works when the cluster is full, and tells
 * watchers without waiting for them.
 */
int catalog_commit(struct catalog *catalog, const json_t *changes, uint64_t expected);

/*
 * Calls `changed` on a librados thread, where it must not block, after a commit and whenever one
 * may have been missed. A notice can be lost with its sender, so readers also poll the revision now
 * and then; any read renews a watch that has lapsed. Needs write access. One watch for a handle.
 */
int catalog_watch(struct catalog *catalog, void (*changed)(void *context), void *context);
