/* The settings that every plugin shares. */
#include "plugins/common/settings.h"

#define METRICS_LISTEN(plugin, port)                                                               \
    {                                                                                              \
        .key = "tenantry " plugin " metrics listen", .type = SETTING_TEXT,                         \
        .fallback = "127.0.0.1:" port,                                                             \
        .help = "Where tenantry-" plugin " serves /metrics and /health. Empty for nowhere.",       \
    }

const struct setting general_settings[] = {
    {
        .key = "tenantry plugins",
        .type = SETTING_LIST,
        .choices = "placement, qos, docker, swift",
        .help = "The plugins whose daemons may run. A daemon that is not listed exits.",
    },
    {
        .key = "tenantry log level",
        .type = SETTING_CHOICE,
        .choices = "error, warning, info, debug",
        .fallback = "info",
        .help = "The least important messages to log.",
    },
    {
        .key = "tenantry catalog pool",
        .type = SETTING_TEXT,
        .fallback = "tenantry",
        .help = "The small replicated pool that holds the tenant tree and the daemons' state. "
                "It is created when first written to.",
    },
    {
        .key = "tenantry lease time",
        .type = SETTING_DURATION,
        .fallback = "15s",
        .min = 2,
        .max = 600,
        .help = "How long after a daemon dies a standby takes over.",
    },
    {
        .key = "tenantry ceph timeout",
        .type = SETTING_DURATION,
        .fallback = "30s",
        .min = 1,
        .max = 3600,
        .help = "How long to wait for Ceph's monitors and managers.",
    },
    METRICS_LISTEN("placement", "9841"),
    METRICS_LISTEN("qos", "9842"),
    METRICS_LISTEN("swift", "9843"),
    METRICS_LISTEN("docker", "9844"),
    {
        .key = "tenantry dashboard listen",
        .type = SETTING_TEXT,
        .fallback = "127.0.0.1:9840",
        .help = "Where \"tenantry dashboard\" serves its page, which has no login.",
    },
    {0},
};
