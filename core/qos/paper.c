/*
 * Global QoS, from Jin, Lee, Kim and Kim, "Workload Adaptive I/O Fairness Scheme for Modern Cloud
 * Storage": the baseline that the adaptive controller is measured against. The highest total ever
 * seen is split among all known services, idle or not, and one above its part is delayed.
 *
 * It follows the equations where the pseudo-code differs: the total is not divided by N before it
 * is compared with the peak, and the negative policy is for those above their allocation. It knows
 * nothing of tenants, reserves or limits.
 */
#include <math.h>

#include "core/qos/throttle.h"

/* The paper's M, for which it gives no value. Below 1, a service comes down in steps. */
static const double MODERATOR = 0.8;

double qos_paper_delay(double used, double allocated, double period, double moderator)
{
    return used > allocated ? (used - allocated) / allocated * period * moderator : 0;
}

static void decide_service(struct qos_image *image, double allocated, double period)
{
    double used = image->load.rate;
    double delay = qos_paper_delay(used, allocated, period, MODERATOR);
    double cap = INFINITY;

    /*
     * A period's work, with the delay added, takes period + delay: that is the rate. One that
     * presses on its limit would be above its allocation without it, and so stays there.
     */
    if (delay > 0)
        cap = used * period / (period + delay);
    else if (image->history.pressing)
        cap = allocated;
    throttle_set(image, cap);

    image->share = allocated;
    if (throttle_is_ignored(image))
        image->state = QOS_IGNORES_LIMIT;
    else if (image->iops_limit > 0)
        image->state = QOS_HELD_TO_SHARE;
    else
        image->state = throttle_sees_activity(image) ? QOS_FREE : QOS_IDLE;
}

void qos_decide_paper(struct qos_round *round)
{
    AUTO_FREE double *weights = must_alloc(round->group_count, sizeof *weights);

    for (size_t i = 0; i < round->group_count; i++) {
        round->groups[i].rate = 0;
        round->groups[i].contended = false;
    }
    for (size_t i = 0; i < round->image_count; i++) {
        struct qos_image *image = round->images[i];
        struct qos_group *group = &round->groups[image->group];

        throttle_observe(image, round->elapsed);
        weights[image->group] += qos_weight(&image->policy);
        group->rate += image->load.rate;
        group->capacity = fmax(group->capacity, group->rate); /* equation 1 */
    }
    for (size_t i = 0; i < round->image_count; i++) {
        struct qos_image *image = round->images[i];
        struct qos_group *group = &round->groups[image->group];
        double part = qos_weight(&image->policy) / weights[image->group];

        decide_service(image, group->capacity * part, round->elapsed); /* equations 2 and 4 */
        group->contended |= image->iops_limit > 0;
    }
}
