/* Fetching counters from the manager. None of this changes a setting of the cluster. */
#pragma once

#include "plugins/common/ceph/cluster.h"
#include "plugins/rbd-qos/observe/counters.h"

/* The seconds between the OSDs' reports: mgr_stats_period. */
int source_report_period(struct cluster *cluster, double *seconds);

/* Reads "rbd perf image counters". `thorough` asks in every order, to see more than 64 images. */
int source_read_manager(struct cluster *cluster, bool thorough, struct reading *reading);

/* Finds the prometheus module's page, which the caller frees, and how old it may be, in seconds. */
int source_find_prometheus(struct cluster *cluster, char **url, double *cached_for);
int source_read_prometheus(const char *url, double timeout, struct reading *reading);
