/* The window is a ring of slots, so memory does not depend on the number of alerts. */
#include "core/sla/monitor.h"

#include <string.h>

struct monitor *monitor_new(const struct sla_profile *profiles, size_t count, double window,
                            bool adapts)
{
    struct monitor *monitor = NEW(struct monitor);

    *monitor = (struct monitor){must_alloc(count, sizeof *profiles), count, window, adapts};
    memcpy(monitor->profiles, profiles, count * sizeof *profiles);
    for (int d = 0; d < SLA_DIRECTIONS; d++) {
        monitor->records[d] = must_alloc(count, sizeof *monitor->records[d]);
        monitor->contenders[d] = must_alloc(count, sizeof *monitor->contenders[d]);
        for (size_t i = 0; i < count; i++)
            monitor->contenders[d][i] =
                (struct contender){profiles[i].priority, .coefficient = COEFFICIENT_NEUTRAL};
    }
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    if (!monitor)
        return;
    for (int d = 0; d < SLA_DIRECTIONS; d++) {
        free(monitor->records[d]);
        free(monitor->contenders[d]);
    }
    free(monitor->profiles);
    free(monitor);
}

void monitor_inherit(struct monitor *monitor, size_t profile, const struct monitor *earlier,
                     size_t its_profile)
{
    for (int d = 0; d < SLA_DIRECTIONS; d++) {
        struct track_record *record = &monitor->records[d][profile];

        *record = earlier->records[d][its_profile];
        if (monitor->window == earlier->window)
            monitor->slot = earlier->slot;
        else
            memset(record->slots, 0, sizeof record->slots);
        if (monitor->adapts)
            monitor->contenders[d][profile].coefficient =
                earlier->contenders[d][its_profile].coefficient;
    }
}

static void slide(struct monitor *monitor, double now)
{
    uint64_t slot = (uint64_t)(now / monitor->window * WINDOW_SLOTS);

    if (slot > monitor->slot + WINDOW_SLOTS)
        monitor->slot = slot - WINDOW_SLOTS;
    while (monitor->slot < slot) {
        monitor->slot++;
        for (int d = 0; d < SLA_DIRECTIONS; d++)
            for (size_t i = 0; i < monitor->count; i++)
                monitor->records[d][i].slots[monitor->slot % WINDOW_SLOTS] = 0;
    }
}

uint64_t monitor_alerts(struct monitor *monitor, size_t profile, enum sla_direction direction,
                        double now)
{
    uint64_t alerts = 0;

    slide(monitor, now);
    for (int slot = 0; slot < WINDOW_SLOTS; slot++)
        alerts += monitor->records[direction][profile].slots[slot];
    return alerts;
}

static void note_trouble(struct monitor *monitor, size_t profile, enum sla_direction direction,
                         double now)
{
    monitor->contenders[direction][profile].troubled =
        monitor_alerts(monitor, profile, direction, now) > monitor->profiles[profile].alert_limit;
}

struct violation monitor_judge(struct monitor *monitor, size_t profile,
                               const struct experience *experience, double now)
{
    const struct sla_profile *terms = &monitor->profiles[profile];
    enum sla_direction d = experience->direction;
    struct track_record *record = &monitor->records[d][profile];
    double promised = terms->min_rate[d] * experience->seconds;
    bool too_slow = experience->bytes >= terms->min_size && experience->bytes < promised;
    bool too_late = terms->max_latency[d] > 0 && experience->latency > terms->max_latency[d];
    struct violation violation = {too_slow, too_late};

    record->transfers++;
    if (!violation.too_slow && !violation.too_late)
        return violation;
    slide(monitor, now);
    record->alerts++;
    record->slots[monitor->slot % WINDOW_SLOTS]++;
    note_trouble(monitor, profile, d, now);
    if (monitor->adapts && monitor->contenders[d][profile].troubled)
        adaptation_yield(monitor->contenders[d], monitor->count);
    return violation;
}

static void adapt_direction(struct monitor *monitor, enum sla_direction d, double now)
{
    struct contender *contenders = monitor->contenders[d];

    for (size_t i = 0; i < monitor->count; i++) {
        struct track_record *record = &monitor->records[d][i];

        /* What was noted at the last alert counts too, in case the window has passed since. */
        if (contenders[i].troubled || adaptation_must_yield(contenders, monitor->count, i))
            record->stirred_at = now;
    }
    for (size_t i = 0; i < monitor->count; i++) {
        struct track_record *record = &monitor->records[d][i];

        note_trouble(monitor, i, d, now);
        contenders[i].settled = now - record->stirred_at >= monitor->window;
        if (contenders[i].settled)
            record->stirred_at = now;
    }
    if (monitor->adapts)
        adaptation_round(contenders, monitor->count);
}

void monitor_adapt(struct monitor *monitor, double now)
{
    adapt_direction(monitor, SLA_READ, now);
    adapt_direction(monitor, SLA_WRITE, now);
}

struct snp_policy monitor_policy(const struct monitor *monitor, size_t profile)
{
    struct snp_policy policy = monitor->profiles[profile].policy;

    policy.max_read = monitor->contenders[SLA_READ][profile].coefficient;
    policy.max_write = monitor->contenders[SLA_WRITE][profile].coefficient;
    return policy;
}

bool profile_promises(const struct sla_profile *profile, enum sla_direction direction)
{
    return profile->min_rate[direction] > 0 || profile->max_latency[direction] > 0;
}
