/* The settings of tenantry-swift. */
#include "plugins/common/settings.h"

const struct setting swift_settings[] = {
    {0},
};
