/* The listings of one account or container on every reachable cluster, merged name by name. */
#pragma once

#include <jansson.h>

#include "plugins/swift-proxy-shim/repair/job.h"

/* Set the first three members; the rest start as zero. It holds one page for each cluster. */
struct listing {
    struct job *job;
    const struct path *path;
    const char *after; /* the name to begin after, or NULL */

    char *name; /* the present one */
    cluster_set listed_on;
    bool agree; /* every cluster lists it, with the same checksum, size and type */

    json_t *pages[MAX_CLUSTERS];
    size_t positions[MAX_CLUSTERS];
    cluster_set ended;
};

/* Moves to the next name that any cluster lists. Returns 1, 0 at the end, or an error. */
int listing_next(struct listing *listing);
void listing_free(struct listing *listing);
#define AUTO_LISTING CLEANUP(listing_free)
