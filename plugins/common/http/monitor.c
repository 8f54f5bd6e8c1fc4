/* Serves /metrics, and /health: 200 and "ok", or 503 and the problem. */
#include "plugins/common/http/monitor.h"

#include "plugins/common/clock.h"
#include "plugins/common/http/server.h"
#include "plugins/common/log.h"
#include "plugins/common/metrics.h"

static const struct metric build = {"tenantry_build_info", "Always 1.", {"plugin", "version"}};
static const struct metric started = {"tenantry_start_time_seconds", "When the daemon started."};
static const struct metric healthy = {"tenantry_healthy", "1 while /health answers 200."};

static void handle(struct service_call *call, void *context)
{
    (void)context;
    AUTO_FREE char *problem = health_problem();
    if (!service_require_get(call))
        return;
    if (text_equal(call->path, "/metrics")) {
        call->type = "text/plain; version=0.0.4; charset=utf-8";
        metric_set(&healthy, !problem);
        metrics_render(&call->reply);
    } else if (!text_equal(call->path, "/health")) {
        service_refuse(call, 404, "there are /metrics and /health");
    } else if (problem) {
        service_refuse(call, 503, problem);
    } else {
        buffer_add_text(&call->reply, "ok\n");
    }
}

struct service *monitor_start(const struct config *config, const char *plugin)
{
    AUTO_FREE char *key = must_format("tenantry %s metrics listen", plugin);
    const char *address = config_text(config_main(config), key);
    if (!address)
        return NULL;

    metric_set(&build, 1, plugin, TENANTRY_VERSION);
    metric_set(&started, clock_wall());
    struct service *service = NULL;
    int listener = server_listen(address);
    if (listener < 0 || service_start(listener, handle, NULL, &service) < 0)
        log_warning("no metrics are served: %s: %s", key, failure());
    return service;
}
