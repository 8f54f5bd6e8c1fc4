/* The moves that a plan comes to: one for each tenant, source and target. */
#pragma once

#include "plugins/rados-placement/plan/model.h"

/*
 * An array of {"tenant", "id", "from", "to", "class", "size", "reason"}. A move that takes only
 * part of what the tenant has in "from" also has "images", and perhaps "hashes": [first, last].
 * They must be carried out in order.
 */
json_t *plan_moves(const struct model *model);
