/* How the mirror stands, as `rais status` shows it. */
#pragma once

#include <jansson.h>

#include "plugins/swift-proxy-shim/repair/job.h"

/*
 * Asks the clusters, counting at most `hint_limit` hints in each ledger. Sets which of them the
 * job can reach. Waits. The caller drops the reference.
 */
json_t *status_gather(struct job *job, unsigned hint_limit);
