/* A daemon's /metrics and /health, from metrics.h, at `tenantry PLUGIN metrics listen`. */
#pragma once

#include "plugins/common/config.h"
#include "plugins/common/http/service.h"

/*
 * `AUTO(service) *monitor = monitor_start(config, "qos");` after daemon_start(). NULL if the
 * setting is empty, or if the address cannot be had: that is logged, and is no reason to stop
 * working.
 */
struct service *monitor_start(const struct config *config, const char *plugin);
