/* Setting many tenants up at once. */
#pragma once

#include "plugins/common/ceph/tenants.h"

/* Calls tenant_provision() for those of `nodes` that have a pool, and shows progress if it is slow.
 */
int provision_tenants(struct cluster *cluster, const struct tenants *tenants, const uint32_t *nodes,
                      size_t count);

/* The nodes of a subtree, in the order to list them: parents first. The caller frees the array. */
uint32_t *subtree_nodes(const struct tree *tree, uint32_t top, size_t *count);
