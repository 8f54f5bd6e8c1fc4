/* What a group of OSDs can deliver, which nothing reports either. Private to core/qos. */
#pragma once

#include "core/qos/controller.h"

/* A group's active images in one round, added up. */
struct qos_turnout {
    struct qos_load total;
    double pressing_rate; /* the part of it from images that a limit holds back */
    double free_gain;     /* since the last round, of the images that no limit holds back */
    double slowed_by;     /* the losses among them that came with higher latency */
};

void capacity_count(struct qos_turnout *turnout, const struct qos_image *image);
/* Learns from a round. `cost` is the round's `fairness_cost`, here and below. */
void capacity_observe(struct qos_group *group, const struct qos_turnout *turnout, double cost);
/* Lets the estimate sink a little; for rounds in which every image has its share. */
void capacity_fade(struct qos_group *group);

/*
 * The rate to divide among the images. While nobody is hurt, it has a growing extra for those that
 * limits hold to `pressing_rate`.
 */
double capacity_budget(const struct qos_group *group, double pressing_rate, double cost);
/*
 * The total below which fairness costs more than it is worth, when the image that is worst off has
 * `reached` this part of its share.
 */
double capacity_floor(const struct qos_group *group, double cost, double reached);
/* Has the capacity measured anew, if the total stays below the floor that it once had. */
void capacity_check_price(struct qos_group *group, double cost, double reached);

/* Records that throttling has reached the floor without curing the hurt. */
void capacity_note_futile(struct qos_group *group, const struct qos_load *total);
/* Whether latency is still about what it was then. */
bool capacity_is_calm(const struct qos_group *group, const struct qos_load *total);
/* Whether it is time to doubt what was found futile, measure the capacity anew, and try again. */
bool capacity_retest_due(struct qos_group *group, double elapsed);
