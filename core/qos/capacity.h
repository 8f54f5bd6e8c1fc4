/* What a group of OSDs can deliver, which nothing reports either. Private to core/qos. */
#pragma once

#include "core/qos/controller.h"

/*
 * Learns from a round in which the group's active images added up to `total`, and in which images
 * that no limit held back lost `slowed_by` as their latency rose.
 */
void capacity_observe(struct qos_group *group, const struct qos_load *total, double slowed_by);
/* Lets the estimate sink a little; for rounds in which every image has its share. */
void capacity_fade(struct qos_group *group);

/*
 * The rate to divide among the images. While nobody is hurt, it has a growing extra for those that
 * limits hold to `pressing_rate`.
 */
double capacity_budget(const struct qos_group *group, double pressing_rate);
/* The total below which fairness costs more than it is worth. */
double capacity_floor(const struct qos_group *group);

/* Records that throttling has reached the floor without curing the hurt. */
void capacity_note_futile(struct qos_group *group, const struct qos_load *total);
/* Whether latency is still about what it was then. */
bool capacity_is_calm(const struct qos_group *group, const struct qos_load *total);
/* Whether it is time to doubt what was found futile, and try again. */
bool capacity_retest_due(struct qos_group *group, double elapsed);
