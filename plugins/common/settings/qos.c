/* The settings of tenantry-qos. */
#include "plugins/common/settings.h"

const struct setting qos_settings[] = {
    {
        .key = "tenantry qos pools",
        .type = SETTING_LIST,
        .help = "The pools whose images are governed, besides those that hold tenants.",
    },
    {
        .key = "tenantry qos mode",
        .type = SETTING_CHOICE,
        .choices = "adaptive, paper",
        .fallback = "adaptive",
        .help = "The controller. \"paper\" is Global QoS as published, a baseline for comparison.",
    },
    {
        .key = "tenantry qos operation size",
        .type = SETTING_SIZE,
        .fallback = "64K",
        .min = 4096,
        .max = 64 << 20,
        .help = "A request larger than this counts as one operation for each such size.",
    },
    {
        .key = "tenantry qos burst",
        .type = SETTING_DURATION,
        .fallback = "3s",
        .max = 3600,
        .help = "How long an image that has been quiet may exceed its share.",
    },
    {
        .key = "tenantry qos fairness cost",
        .type = SETTING_NUMBER,
        .fallback = "0.3",
        .min = 0.05,
        .max = 1,
        .help = "The fraction of the OSDs' throughput that even shares may cost. Where they are "
                "out of reach, half of it is spent on relief.",
    },
    {
        .key = "tenantry qos counters",
        .type = SETTING_CHOICE,
        .choices = "auto, manager, prometheus",
        .fallback = "auto",
        .help = "Where the images' counters come from: the manager's \"rbd perf\" command, which "
                "lists 64 images at a time, or its prometheus module. \"auto\" turns to that "
                "module, if it is set up, while more images are busy.",
    },
    {0},
};
