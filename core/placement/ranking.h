/* Sorting by a number, in linear time: a planner sorts a million things several times over. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct ranked {
    uint64_t key;
    uint32_t index; /* of the thing that has this key */
};

/* Sorts by ascending key. Equal keys keep their order, so plans are reproducible. */
void ranking_sort(struct ranked *list, size_t count);

/* Keys that put the largest value first. */
static inline uint64_t largest_first(uint64_t value)
{
    return UINT64_MAX - value;
}
uint64_t highest_first(float value);
