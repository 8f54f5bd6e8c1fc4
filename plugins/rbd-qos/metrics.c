/* The same figures as in status.c, for the images that are active. */
#include "plugins/rbd-qos/metrics.h"

#include <stdio.h>

#include "plugins/common/metrics.h"

#define PER_IMAGE                                                                                  \
    {                                                                                              \
        "pool", "namespace", "image"                                                               \
    }

static const struct metric active = {"tenantry_qos_active", "1 while this daemon is in charge."};
static const struct metric counters_up = {"tenantry_qos_counters_up",
                                          "1 while counters come from the manager."};
static const struct metric group_capacity = {
    "tenantry_qos_group_capacity",
    "Standard operations a second that these OSDs lately delivered.",
    {"group"}};
static const struct metric group_contended = {
    "tenantry_qos_group_contended",
    "1 while images on these OSDs are held to their shares.",
    {"group"}};
static const struct metric rate = {"tenantry_qos_image_rate", "Standard operations a second.",
                                   PER_IMAGE};
static const struct metric share = {"tenantry_qos_image_share", "The rate that it is entitled to.",
                                    PER_IMAGE};
static const struct metric limit = {"tenantry_qos_image_limit_iops", "Our limit on it; 0 for none.",
                                    PER_IMAGE};
static const struct metric latency = {"tenantry_qos_image_latency_seconds",
                                      "The average time of a request at the OSDs.", PER_IMAGE};
static const struct metric ignores = {"tenantry_qos_image_ignores_limit",
                                      "1 if its client does not obey its limit.", PER_IMAGE};

static void publish_member(const struct roster *roster, const struct member *member)
{
    const struct qos_image *image = &member->control;
    const char *const labels[METRIC_LABELS_MAX + 1] = {member->pool, member->namespace,
                                                       member->name};
    char group[16];

    metric_store(&rate, false, image->load.rate, labels);
    metric_store(&share, false, image->share, labels);
    metric_store(&limit, false, (double)member->facts.limit, labels);
    metric_store(&latency, false, image->load.queue / image->load.iops, labels);
    metric_store(&ignores, false, image->state == QOS_IGNORES_LIMIT, labels);
    snprintf(group, sizeof group, "%u", image->group);
    metric_set(&group_capacity, roster->groups[image->group].capacity, group);
    metric_set(&group_contended, roster->groups[image->group].contended, group);
}

void metrics_publish(const struct daemon_status *daemon, const struct roster *roster)
{
    static const struct metric *const labelled[] = {
        &group_capacity, &group_contended, &rate, &share, &limit, &latency, &ignores,
    };

    health_set_problem(daemon->counters ? NULL : daemon->warning);
    metrics_begin();
    metric_set(&active, text_equal(daemon->role, "active"));
    metric_set(&counters_up, daemon->counters != NULL);
    for (size_t i = 0; i < COUNT_OF(labelled); i++)
        metric_clear(labelled[i]);
    MAP_FOREACH (entry, &roster->members) {
        const struct member *member = entry->value;

        if (member->control.load.iops > 0)
            publish_member(roster, member);
    }
    metrics_end();
}
