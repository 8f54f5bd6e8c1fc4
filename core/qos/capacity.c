/*
 * Capacity is whatever the group delivers while we are not holding it back. While we are, a fall in
 * the total may be our own doing, and latency tells which: throttling lowers it, whereas a failed
 * disk, a recovery or costlier requests raise it. This needs no notion of a "normal" latency, which
 * differs a hundredfold between devices and between workloads.
 */
#include "core/qos/capacity.h"

#include <math.h>

#include "core/qos/throttle.h"

/* Parts of its share that the image worst off has reached; see capacity_floor(). */
static const double OUT_OF_REACH = 0.25, IN_REACH = 0.5;
static const double FIRST_PROBE = 0.03, PROBE_GROWTH = 1.6; /* by the round, if nobody is hurt */
static const double AFTER_FLOOD = 0.85;
static const unsigned RECOVERY_ROUNDS = 4;
static const unsigned OPEN_ROUNDS = 2;     /* a change of limits shows in full only in the second */
static const unsigned OVERPAID_ROUNDS = 3; /* longer than most stalls */
static const unsigned PROBE_AFTER_ROUNDS = 3;
static const double RETEST_FIRST = 30, RETEST_LONGEST = 480;

static double latency_of(const struct qos_load *total)
{
    return total->queue / total->iops;
}

void capacity_count(struct qos_turnout *turnout, const struct qos_image *image)
{
    const struct qos_history *history = &image->history;
    double gain = image->load.rate - history->previous_rate;

    turnout->total.iops += image->load.iops;
    turnout->total.queue += image->load.queue;
    turnout->total.rate += throttle_nominal_rate(image);
    turnout->pressing_rate += history->pressing ? image->load.rate : 0;
    if (history->pressing || history->previous_rate == 0)
        return;

    double latency = image->load.queue / image->load.rate;
    double before = history->previous_queue / history->previous_rate;

    turnout->free_gain += gain;
    if (gain < 0 && latency > 1.02 * before)
        turnout->slowed_by -= gain;
}

/* Stays behind where limits make the total fall, and latency no faster than it. */
static void pass_landmark(struct qos_group *group, double pressing_rate)
{
    double rate = group->rate / group->landmark_rate;
    double latency = group->latency / group->landmark_latency;

    if (pressing_rate > 0.6 * group->rate && rate < 1 && latency > 0.92 * rate && latency < 1.1)
        return;
    group->landmark_rate = group->rate;
    group->landmark_latency = group->latency;
}

void capacity_observe(struct qos_group *group, const struct qos_turnout *turnout, double cost)
{
    const struct qos_load *total = &turnout->total;
    double not_our_doing = fmax(0, fmin(group->previous_rate - total->rate, turnout->slowed_by));
    bool all_held = turnout->pressing_rate > 0.95 * total->rate;
    double twice_seen = fmin(group->previous_rate, total->rate);
    bool jumped = fabs(total->rate - group->rate) > 0.25 * group->rate;

    /* Rising latency, or a total that has stopped growing, says that a probe has found the edge. */
    if (!all_held && latency_of(total) > 1.3 * group->latency &&
        group->unhurt_rounds >= PROBE_AFTER_ROUNDS)
        group->unhurt_rounds = PROBE_AFTER_ROUNDS - 1;
    if (total->rate < group->rate && group->unhurt_rounds > PROBE_AFTER_ROUNDS + 1)
        group->unhurt_rounds = PROBE_AFTER_ROUNDS;
    group->previous_rate = total->rate;
    group->rate = jumped ? total->rate : 0.3 * group->rate + 0.7 * total->rate;
    group->latency = jumped ? latency_of(total) : (group->latency + latency_of(total)) / 2;
    if (!group->contended || group->lowest_latency == 0 || group->latency < group->lowest_latency)
        group->lowest_latency = group->latency;
    group->flooded_rounds = group->flooded ? group->flooded_rounds + 1 : 0;
    if (group->flooded) {
        group->capacity += (total->rate - group->capacity) / (group->capacity > 0 ? 4 : 1);
        group->proven = group->capacity;
        group->recovery_rounds = RECOVERY_ROUNDS;
        return;
    }
    if (group->recovery_rounds > 0) {
        group->recovery_rounds--;
        return;
    }
    group->capacity -= not_our_doing;
    group->landmark_rate -= not_our_doing;
    pass_landmark(group, turnout->pressing_rate);
    /* We never throttle as deep as the last case, so something else has changed. */
    if (!group->contended || turnout->pressing_rate == 0 ||
        group->rate < 0.85 * (1 - cost) * group->capacity)
        group->capacity = group->rate;
    group->capacity = fmax(group->capacity, fmin(group->rate, twice_seen));
    group->proven = fmax(group->capacity, group->contended ? group->proven : 0);
}

void capacity_fade(struct qos_group *group)
{
    group->capacity += (group->rate - group->capacity) / 4;
    group->landmark_rate = group->rate;
}

/*
 * OSDs are more efficient with deep queues, so evening out has a price. The whole of it is paid
 * only where even shares are in reach, and half for mere relief.
 */
static double part_to_keep(double cost, double reached)
{
    double hope = (reached - OUT_OF_REACH) / (IN_REACH - OUT_OF_REACH);

    return 1 - cost * (1 + fmax(0, fmin(1, hope))) / 2;
}

double capacity_floor(const struct qos_group *group, double cost, double reached)
{
    /* The total has fallen, and latency stays near its lowest: no queue is left to shorten. */
    if (group->rate < (1 - cost / 3) * group->landmark_rate &&
        group->latency < 1.4 * group->lowest_latency)
        return group->previous_rate;
    return part_to_keep(cost, reached) * group->capacity;
}

/*
 * A stall lowers the estimate and the caps, which then hide that it has passed. Only lifting them
 * tells whether the OSDs are still slow, or we are paying more than we may.
 */
void capacity_check_price(struct qos_group *group, double cost, double reached)
{
    bool overpaid = group->contended && group->recovery_rounds == 0 &&
                    group->capacity < 0.9 * group->proven &&
                    group->rate < 0.9 * part_to_keep(cost, reached) * group->proven;

    group->overpaid_rounds = overpaid ? group->overpaid_rounds + 1 : 0;
    if (group->overpaid_rounds >= OVERPAID_ROUNDS)
        group->open_rounds = OPEN_ROUNDS;
}

double capacity_budget(const struct qos_group *group, double pressing_rate, double cost)
{
    /* A backlog keeps the OSDs busy until it has drained, however little is let in meanwhile. */
    if (group->contended && group->flooded_rounds > 2)
        return group->rate / 2;
    if (group->contended && group->recovery_rounds > 0)
        return AFTER_FLOOD * group->capacity;
    if (!group->contended || group->unhurt_rounds < PROBE_AFTER_ROUNDS)
        return group->rate;

    double probe = FIRST_PROBE * pow(PROBE_GROWTH, group->unhurt_rounds - PROBE_AFTER_ROUNDS);
    double least = capacity_floor(group, cost, group->calm_latency > 0 ? 0 : 1);

    return fmax(group->rate + pressing_rate * fmin(0.5, probe), least);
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
    /* The estimate sinks with every dip, and a group held at its floor never corrects it. */
    group->open_rounds = group->calm_latency > 0 ? OPEN_ROUNDS : 0;
    group->tested_for = 0;
    group->calm_latency = 0;
    return true;
}
