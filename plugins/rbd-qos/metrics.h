/* The daemon's Prometheus metrics. */
#pragma once

#include "plugins/rbd-qos/status.h"

/* Replaces them all, and the daemon's health. */
void metrics_publish(const struct daemon_status *daemon, const struct roster *roster);
