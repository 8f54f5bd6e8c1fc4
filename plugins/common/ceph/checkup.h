/* The checks of Ceph itself, which every plugin that uses it has in its report. */
#pragma once

#include "plugins/common/ceph/cluster.h"
#include "plugins/common/report.h"

/* Connects. If that fails, says so in the report, its summary included, and returns NULL. */
struct cluster *checkup_connect(const struct config *config, struct report *report);

/* For `doctor`: the key's capabilities, clock skew, and the safety of the catalog's pool. */
void checkup_cluster(const struct config *config, struct cluster *cluster, struct report *report);
