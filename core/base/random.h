/* Seeded pseudo-random numbers, for jitter, simulations and property tests. Never for secrets. */
#pragma once

#include <stdint.h>

/* `struct random random = {seed};` The same seed gives the same sequence. */
struct random {
    uint64_t state;
};

uint64_t random_next(struct random *random);
/* In [0, bound). `bound` must not be 0. */
uint64_t random_below(struct random *random, uint64_t bound);
/* In [0, 1). */
double random_unit(struct random *random);
