/*
 * The paper's Algorithm 1, for any number of ranked profiles. It sets each profile's coefficient of
 * the maximal rate: k1 when it is given the alerts on reads, and k2 for those on writes. Pure.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    COEFFICIENT_YIELDING = -1,
    COEFFICIENT_NEUTRAL = 1,
    COEFFICIENT_MAX = 10,
};

struct contender {
    uint64_t priority; /* higher is more important; equals do not give way to each other */
    bool troubled;     /* its alerts are above its limit */
    bool settled;      /* neither it nor any above it has been troubled for a long time */
    int coefficient;
};

/* Lines 1 and 2: every profile below a troubled one gives way. It may be run at any time. */
void adaptation_yield(struct contender *contenders, size_t count);

/*
 * One whole round. A troubled profile that need not give way gains a step, unless it is of the
 * highest priority, whose policy the paper leaves alone. The paper has no way back for a profile
 * without alerts: here a settled one takes a step towards neutral.
 */
void adaptation_round(struct contender *contenders, size_t count);

/* Whether any profile above contenders[i] is troubled. */
bool adaptation_must_yield(const struct contender *contenders, size_t count, size_t i);
