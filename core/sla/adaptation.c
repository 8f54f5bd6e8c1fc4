/* With two profiles, and none settled, this is the paper's listing line by line. */
#include "core/sla/adaptation.h"

bool adaptation_must_yield(const struct contender *contenders, size_t count, size_t i)
{
    for (size_t other = 0; other < count; other++)
        if (contenders[other].troubled && contenders[other].priority > contenders[i].priority)
            return true;
    return false;
}

void adaptation_yield(struct contender *contenders, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (adaptation_must_yield(contenders, count, i))
            contenders[i].coefficient = COEFFICIENT_YIELDING;
}

/* 0 would ignore the maximal rate, so it is skipped. */
static int step_towards(int coefficient, int goal)
{
    int next = coefficient + (coefficient < goal) - (coefficient > goal);

    return next ? next : COEFFICIENT_NEUTRAL;
}

void adaptation_round(struct contender *contenders, size_t count)
{
    uint64_t highest = 0;

    for (size_t i = 0; i < count; i++)
        if (contenders[i].priority > highest)
            highest = contenders[i].priority;
    for (size_t i = 0; i < count; i++) {
        struct contender *own = &contenders[i];

        if (adaptation_must_yield(contenders, count, i))
            own->coefficient = COEFFICIENT_YIELDING;
        else if (own->troubled && own->priority < highest)
            own->coefficient = step_towards(own->coefficient, COEFFICIENT_MAX);
        else if (own->settled)
            own->coefficient = step_towards(own->coefficient, COEFFICIENT_NEUTRAL);
    }
}
