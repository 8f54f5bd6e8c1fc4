/*
 * How much each tenant has in each pool, as last measured, and how fast that grows. It is kept in
 * the catalog only so that other commands need not measure again: losing it loses nothing.
 */
#pragma once

#include "plugins/common/ceph/tenants.h"

/* One measured object. Where only some are measured, `bytes` stands for the others too. */
struct sample {
    uint64_t bytes;
    uint32_t hash;
};

struct image_usage {
    char *name;
    uint64_t bytes; /* with its snapshots */
};

/* What one tenant has in one pool. */
struct holding {
    uint64_t objects, object_bytes; /* plain objects */
    struct image_usage *images;
    size_t image_count, image_capacity;
    uint64_t late_writes; /* objects that belong in another of its pools */
    uint64_t stuck_bytes; /* those, and images in the trash: no move takes them */

    struct sample *samples; /* not stored */
    size_t sample_count, sample_capacity;
};

struct pool_usage {
    struct map holdings;    /* by the tenant's layout.namespace */
    uint64_t foreign_bytes; /* in namespaces that are no tenant's */
    char *stamp;            /* changes whenever the pool may have */
};

struct trend {
    uint64_t total;
    double growth; /* over the growth period before `at` */
    double at;
};

struct usage {
    struct map pools;   /* by name */
    struct map trends;  /* by the tenant's layout.namespace */
    double measured_at; /* 0 for never */
};

/* The last measurement; an empty one if there was none. */
int usage_load(struct cluster *cluster, struct usage **usage);
/* Writes the records that differ from the stored ones. */
int usage_store(struct cluster *cluster, const struct usage *usage);
void usage_free(struct usage *usage);
DEFINE_AUTO(usage, usage_free)
void pool_usage_free(void *pool_usage);

/* What a tenant has in a pool. Never NULL. */
const struct holding *usage_holding(const struct usage *usage, const char *pool,
                                    const struct layout *layout);
/* Plain objects and images, without what is stuck. */
uint64_t holding_bytes(const struct holding *holding);
/* The same over all pools, including any that the tenant has left since. */
uint64_t usage_total(const struct usage *usage, const struct layout *layout);
uint64_t usage_late_writes(const struct usage *usage, const struct layout *layout);
/* Everything in a pool, whoever's it is. */
uint64_t usage_of_pool(const struct usage *usage, const char *pool);

/* The growth to expect over the next `period` seconds: that of the last. */
double usage_growth(const struct usage *usage, const struct layout *layout, double period);
/* Brings the trends up to date with the holdings, as of `measured_at`. */
void usage_note_growth(struct usage *usage, const struct tenants *tenants, double period);
