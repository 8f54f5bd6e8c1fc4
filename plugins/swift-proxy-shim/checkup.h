/* The Swift mirror's part of `tenantry status` and `tenantry doctor`. */
#pragma once

#include "plugins/common/report.h"

extern const struct checkup swift_checkup;
