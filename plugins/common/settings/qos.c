/* The settings of tenantry-qos. */
#include "plugins/common/settings.h"

const struct setting qos_settings[] = {
    {0},
};
