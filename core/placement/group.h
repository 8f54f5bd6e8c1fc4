/*
 * A summary of some pieces: how large they are, how fast they grow and how closely their tenants
 * are related. Summaries can be added and subtracted, so a move is priced without making it.
 */
#pragma once

#include "core/placement/packing.h"

struct group {
    uint64_t size;
    uint32_t count;
    float growth;
    float depth;    /* mean depth of the tenants */
    float distance; /* mean number of edges between two of them; 0 for fewer than two */
};

struct group group_of_piece(const struct packing *packing, uint32_t piece);

/* `shared` is the mean depth of the common ancestor of a member of one and one of the other. */
struct group group_join(struct group a, struct group b, double shared);
/* The inverse: what is left of `whole` without `part`. */
struct group group_without(struct group whole, struct group part, double shared);
