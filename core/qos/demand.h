/* How much an image wants, which nothing reports. Private to core/qos. */
#pragma once

#include "core/qos/controller.h"

/*
 * The most that an active image might take if others made room; INFINITY if there is no telling.
 * `calm` says that the group's latency is as low as throttling can make it. Once a round.
 */
double demand_estimate(struct qos_image *image, bool calm);

/* Whether it waits on the OSDs, and has less than `part` of what `claim` would give it. */
bool demand_unmet(const struct qos_image *image, const struct qos_claim *claim, double part);

/* Learns from how the image fared against its claim on the group's `total`. Once a round. */
void demand_review(struct qos_image *image, const struct qos_claim *claim, double total);

/* Takes its present rate for the most that throttling others can get it. */
void demand_note_best(struct qos_image *image);
/* Drops that finding. */
void demand_doubt_best(struct qos_image *image);
/* Drops all findings. */
void demand_forget(struct qos_image *image);
