/* The settings of tenantry-placement. */
#include "plugins/common/settings.h"

const struct setting placement_settings[] = {
    {0},
};
