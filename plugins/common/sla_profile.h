/* [tenantry.sla.NAME] sections, and the file that takes tenants' profiles to the shim. */
#pragma once

#include "core/sla/monitor.h"
#include "plugins/common/config.h"

/* What `tenantry tenant export` writes; docs/swift-sla.md describes it. */
#define TENANTS_FILE_KIND    "tenantry-tenants"
#define TENANTS_FILE_VERSION 1

/* -EINVAL, with file and line, for coefficients that cannot be read. */
int sla_profile_read(const struct config_section *section, struct sla_profile *profile);
