/*
 * Capacity is whatever the group delivers while we are not holding it back. While we are, a fall in
 * the total may be our own doing, and latency tells which: throttling lowers it, whereas a failed
 * disk, a recovery or costlier requests raise it. This needs no notion of a "normal" latency, which
 * differs a hundredfold between devices and between workloads.
 */
#include "core/qos/capacity.h"

#include <math.h>

static const double SACRIFICE = 0.18; /* of capacity, the most that fairness may cost */
static const double FIRST_PROBE = 0.03, PROBE_GROWTH = 1.6; /* by the round, if nobody is hurt */
static const double AFTER_FLOOD = 0.85;
static const unsigned RECOVERY_ROUNDS = 4;
static const unsigned PROBE_AFTER_ROUNDS = 3;
static const double RETEST_FIRST = 30, RETEST_LONGEST = 480;

static double latency_of(const struct qos_load *total)
{
    return total->queue / total->iops;
}

/* A rate at which latency was far above the present one had a queue behind it: it was capacity. */
static void pass_landmark(struct qos_group *group)
{
    if (group->latency < 0.65 * group->landmark_latency)
        group->capacity = fmin(group->capacity, group->landmark_rate);
    else if (group->latency < group->landmark_latency)
        return;
    group->landmark_rate = group->rate;
    group->landmark_latency = group->latency;
}

void capacity_observe(struct qos_group *group, const struct qos_load *total, double slowed_by)
{
    double not_our_doing = fmax(0, fmin(group->previous_rate - total->rate, slowed_by));
    double twice_seen = fmin(group->previous_rate, total->rate);
    bool jumped = fabs(total->rate - group->rate) > 0.25 * group->rate;

    /* Rising latency, or a total that has stopped growing, says that a probe has found the edge. */
    if (latency_of(total) > 1.3 * group->latency && group->unhurt_rounds >= PROBE_AFTER_ROUNDS)
        group->unhurt_rounds = PROBE_AFTER_ROUNDS - 1;
    if (total->rate < group->rate && group->unhurt_rounds > PROBE_AFTER_ROUNDS + 1)
        group->unhurt_rounds = PROBE_AFTER_ROUNDS;
    group->previous_rate = total->rate;
    group->rate = jumped ? total->rate : 0.3 * group->rate + 0.7 * total->rate;
    group->latency = jumped ? latency_of(total) : (group->latency + latency_of(total)) / 2;
    group->flooded_rounds = group->flooded ? group->flooded_rounds + 1 : 0;
    if (group->flooded) {
        group->capacity += (total->rate - group->capacity) / (group->capacity > 0 ? 4 : 1);
        group->recovery_rounds = RECOVERY_ROUNDS;
        return;
    }
    if (group->recovery_rounds > 0) {
        group->recovery_rounds--;
        return;
    }
    group->capacity -= not_our_doing;
    pass_landmark(group);
    /* We never throttle as deep as the second case, so something else has changed. */
    if (!group->contended || group->rate < (1 - 2 * SACRIFICE) * group->capacity)
        group->capacity = group->rate;
    group->capacity = fmax(group->capacity, fmin(group->rate, twice_seen));
}

void capacity_fade(struct qos_group *group)
{
    group->capacity += (group->rate - group->capacity) / 4;
}

double capacity_floor(const struct qos_group *group)
{
    return (1 - SACRIFICE) * group->capacity;
}

double capacity_budget(const struct qos_group *group, double pressing_rate)
{
    /* A backlog keeps the OSDs busy until it has drained, however little is let in meanwhile. */
    if (group->contended && group->flooded_rounds > 2)
        return group->rate / 2;
    if (group->contended && group->recovery_rounds > 0)
        return AFTER_FLOOD * group->capacity;
    if (!group->contended || group->unhurt_rounds < PROBE_AFTER_ROUNDS)
        return group->rate;

    double probe = FIRST_PROBE * pow(PROBE_GROWTH, group->unhurt_rounds - PROBE_AFTER_ROUNDS);

    return fmax(group->rate + pressing_rate * fmin(0.5, probe), capacity_floor(group));
}

void capacity_note_futile(struct qos_group *group, const struct qos_load *total)
{
    group->calm_latency = latency_of(total);
    group->retest_interval = fmin(RETEST_LONGEST, fmax(RETEST_FIRST, 2 * group->retest_interval));
    group->tested_for = 0;
}

bool capacity_is_calm(const struct qos_group *group, const struct qos_load *total)
{
    /* Far below it, the workload is another one, about which the finding says nothing. */
    return latency_of(total) < 1.25 * group->calm_latency &&
           latency_of(total) > 0.6 * group->calm_latency;
}

bool capacity_retest_due(struct qos_group *group, double elapsed)
{
    group->tested_for += elapsed;
    if (group->tested_for < fmax(RETEST_FIRST, group->retest_interval))
        return false;
    group->tested_for = 0;
    group->calm_latency = 0;
    return true;
}
