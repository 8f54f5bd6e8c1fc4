/* The volume plugin's part of `tenantry status` and `tenantry doctor`. */
#pragma once

#include "plugins/common/report.h"

extern const struct checkup docker_checkup;
