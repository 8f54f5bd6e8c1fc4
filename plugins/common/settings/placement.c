/* The settings of tenantry-placement. */
#include "plugins/common/settings.h"

const struct setting placement_settings[] = {
    {
        .key = "tenantry placement image pause",
        .type = SETTING_DURATION,
        .fallback = "2s",
        .help = "The longest pause to impose on an image that is open. Each of its snapshots adds "
                "about a second, and an image that would pause for longer is not moved.",
    },
    {
        .kind = "pool-class",
        .key = "size",
        .type = SETTING_SIZE,
        .fallback = "1T",
        .min = 1,
        .help = "How much data each pool of the class is meant to hold.",
    },
    {
        .kind = "pool-class",
        .key = "crush rule",
        .type = SETTING_TEXT,
        .help = "The CRUSH rule of new pools. Without it, the cluster's default.",
    },
    {
        .kind = "pool-class",
        .key = "replicas",
        .type = SETTING_COUNT,
        .min = 1,
        .max = 10,
        .help = "The number of copies in new pools. Without it, the cluster's default.",
    },
    {
        .kind = "pool-class",
        .key = "erasure code profile",
        .type = SETTING_TEXT,
        .help = "Gives each new pool POOL a second, POOL.data, with this profile, for the data of "
                "images. Plain objects and the headers of images stay replicated.",
    },
    {
        .kind = "pool-class",
        .key = "pg num",
        .type = SETTING_COUNT,
        .min = 1,
        .max = 65536,
        .help = "The placement groups that a new pool starts with. Without it, the cluster's "
                "default.",
    },
    {0},
};
