/*
 * `tenantry dashboard`: one page, and /status.json for it to poll. The plugins are asked only while
 * somebody is looking, and no more often for many viewers than for one.
 */
#include <arpa/inet.h>
#include <string.h>

#include "cli/commands.h"
#include "cli/dashboard/assets.h"
#include "cli/survey.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/common/http/server.h"
#include "plugins/common/http/service.h"
#include "plugins/common/lock.h"
#include "plugins/common/log.h"
#include "plugins/common/output.h"

static const double FRESH_FOR = 1.5;

struct dashboard {
    const struct config *config;
    bool on_loopback;
    pthread_mutex_t lock; /* guards the rest */
    char *status;
    double surveyed_at;
};

/* Whether "HOST" or "HOST:PORT" names this machine. */
static bool is_loopback(const char *address)
{
    AUTO_FREE char *host = must_copy_bytes(address, strcspn(address, ":"));
    struct in_addr number;
    return text_starts_with(address, "[::1]") || text_equal(host, "localhost") ||
           (inet_pton(AF_INET, host, &number) == 1 && ntohl(number.s_addr) >> 24 == IN_LOOPBACKNET);
}

static void serve_status(struct dashboard *dashboard, struct service_call *call)
{
    HOLD(&dashboard->lock);
    if (!dashboard->status || clock_now() > dashboard->surveyed_at + FRESH_FOR) {
        json_auto_t *reports = survey_plugins(dashboard->config, "status");
        json_auto_t *status = reports_to_json(reports);
        json_object_set_new(status, "time", json_real(clock_wall()));
        free(dashboard->status);
        dashboard->status = json_to_text(status);
        dashboard->surveyed_at = clock_now();
    }
    call->type = "application/json";
    buffer_add_text(&call->reply, dashboard->status);
}

static void handle(struct service_call *call, void *context)
{
    struct dashboard *dashboard = context;
    const struct asset *asset = asset_find(call->path);
    if (!service_require_get(call))
        return;
    /* Or any web site could read the page, by pointing a name of its own at 127.0.0.1. */
    if (dashboard->on_loopback && call->host && !is_loopback(call->host)) {
        service_refuse(call, 403, "open this page as localhost or 127.0.0.1");
    } else if (text_equal(call->path, "/status.json")) {
        serve_status(dashboard, call);
    } else if (asset) {
        call->type = asset->type;
        buffer_add_text(&call->reply, asset->text);
    } else {
        service_refuse(call, 404, "not found");
    }
}

static int run(struct invocation *call)
{
    const char *address = flag_text(call, "listen");
    if (!address)
        address = config_text(config_main(call->config), "tenantry dashboard listen");
    if (!address)
        return misuse("give --listen, or set \"tenantry dashboard listen\"");
    int listener = server_listen(address);
    if (listener < 0)
        return listener;

    struct dashboard dashboard = {call->config, is_loopback(address), PTHREAD_MUTEX_INITIALIZER};
    struct service *service;
    daemon_catch_signals();
    int rc = service_start(listener, handle, &dashboard, &service);
    if (rc < 0)
        return rc;
    AUTO_FREE char *url = must_format("http://%s/", address);
    if (call->json)
        print_json(json_pack("{s:s}", "url", url));
    else
        print_line("The dashboard is at %s; Ctrl-C stops it.", url);
    fflush(stdout);
    if (!dashboard.on_loopback)
        log_warning("the page has no login, and shows tenants' names to whoever can reach it");

    while (daemon_sleep(60))
        continue;
    service_stop(service);
    free(dashboard.status);
    return 0;
}

const struct command dashboard_command = {
    .name = "dashboard",
    .summary = "Serve a read-only web page of tenants, pools, shares and clusters",
    .example = "tenantry dashboard --listen 127.0.0.1:9840",
    .flags =
        (const struct flag[]){{"listen", "HOST:PORT", "instead of \"tenantry dashboard listen\""},
                              {0}},
    .run = run,
};
