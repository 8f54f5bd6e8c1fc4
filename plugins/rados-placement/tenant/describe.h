/* A tenant as --format json shows it. */
#pragma once

#include "plugins/rados-placement/usage/usage.h"

/* Its settings, inherited ones included, with those set on the node itself again under "own". */
json_t *tenant_describe(const struct tenants *tenants, const struct usage *usage, uint32_t node);

json_t *names_to_json(const struct strings *names);
