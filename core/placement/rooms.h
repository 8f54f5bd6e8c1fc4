/*
 * A row of pools with the room left in each, which finds the next one with enough room in
 * O(log n). First Fit by scanning is what makes the paper's worst cases quadratic.
 */
#pragma once

#include "core/base/memory.h"

#include <stdint.h>

#define ROOMS_NONE SIZE_MAX

/* A zeroed row is an empty one. */
struct rooms {
    uint64_t *most; /* a binary heap of maxima of room + 1; 0 marks a slot that takes nothing */
    size_t width;
};

/* Slots that were never set take nothing. */
void rooms_set(struct rooms *rooms, size_t slot, uint64_t room);
/* The slot takes nothing from now on, not even something of size 0. */
void rooms_close(struct rooms *rooms, size_t slot);

/* The first slot at or after `from` with room for `size`, or ROOMS_NONE. */
size_t rooms_next(const struct rooms *rooms, size_t from, uint64_t size);
/* The last slot before `end` with room for `size`, or ROOMS_NONE. */
size_t rooms_previous(const struct rooms *rooms, size_t end, uint64_t size);

void rooms_free(struct rooms *rooms);
