/*
 * The daemon. Whichever instance holds the lease measures and plans at every interval, and logs a
 * proposal when it changes. With `tenantry placement rebalance = auto` it also carries it out.
 * All its state is in the catalog, so a standby goes on where a killed one stopped.
 */

#include "plugins/common/daemon.h"
#include "core/base/units.h"
#include "plugins/common/ceph/lease.h"
#include "plugins/common/clock.h"
#include "plugins/common/http/monitor.h"
#include "plugins/common/log.h"
#include "plugins/common/metrics.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/plan/gauges.h"
#include "plugins/rados-placement/plan/model.h"
#include "plugins/rados-placement/rebalance/agenda.h"
#include "plugins/rados-placement/rebalance/rebalance.h"

enum {
    HOLD_ROUNDS = 8 /* intervals for which a tenant that could not be moved is not tried again */
};

static const double poll_seconds = 0.5;
static const double retry_seconds = 30;

struct placement_daemon {
    struct invocation *call;
    struct cluster *cluster;
    struct lease *lease;
    bool leads;
    double next_round;
    char *last_said;
    char *last_removable; /* a proposal that only removes pools, which has been tried */
    struct map held;
    int rounds_held;
};

static void daemon_clear(struct placement_daemon *daemon)
{
    lease_close(daemon->lease);
    cluster_close(daemon->cluster);
    free(daemon->last_said);
    free(daemon->last_removable);
    map_free(&daemon->held, NULL);
}

/* Remembers `text`, and tells whether it differs from what was there. */
static bool is_news(char **last, const char *text)
{
    if (text_equal(*last, text))
        return false;
    free(*last);
    *last = text ? must_copy(text) : NULL;
    return true;
}

static void log_move(const struct move_report *report, void *context)
{
    (void)context;
    gauges_count_move(report->bytes);
    log_info("moved %s to %s: %s in %s", report->path, report->to, format_size(report->bytes).text,
             format_duration(report->seconds).text);
    for (size_t i = 0; i < report->leftover_count; i++)
        log_warning("%s of %s stays in %s: %s", report->leftovers[i].name, report->path,
                    report->leftovers[i].pool, report->leftovers[i].reason);
}

static void log_note(const char *text, void *context)
{
    (void)context;
    log_info("%s", text);
}

static void log_proposal(struct placement_daemon *daemon, const json_t *proposal, bool is_automatic)
{
    AUTO_FREE char *summary = proposal_summary(proposal);
    const json_t *warnings = json_object_get(proposal, "warnings");
    AUTO_FREE char *all_warnings = json_to_text(warnings);
    AUTO_FREE char *news = must_format("%s%s", summary ? summary : "", all_warnings);
    if (!is_news(&daemon->last_said, news))
        return;
    if (!summary)
        log_info("nothing to move");
    else
        log_info("proposal: %s%s", summary,
                 is_automatic ? ""
                              : "; `tenantry plan` shows it, `tenantry rebalance` carries it out");
    size_t i;
    json_t *warning;
    json_array_foreach (warnings, i, warning)
        log_warning("%s", json_string_value(warning));
}

/* 1 if there is work. Pools that the cluster will not let go are not tried at every round. */
static int has_work(struct placement_daemon *daemon, const json_t *proposal)
{
    AUTO(catalog) *agenda = NULL;
    json_auto_t *unfinished = NULL;
    int r = agenda_open(daemon->cluster, &agenda);
    if (r == 0)
        r = agenda_moves(agenda, &unfinished);
    if (r < 0)
        return r;
    if (json_object_size(unfinished) > 0 || json_array_size(json_object_get(proposal, "moves")) > 0)
        return 1;
    AUTO_FREE char *summary = proposal_summary(proposal);
    return is_news(&daemon->last_removable, summary) && summary;
}

static int rebalance_now(struct placement_daemon *daemon)
{
    const struct config *config = daemon->call->config;
    struct rebalance rebalance = {
        .planning = {config, daemon->cluster},
        .rate = config_count(config_main(config), "tenantry placement rebalance rate"),
        .observer = {.moved = log_move, .note = log_note},
        .held = daemon->held,
    };
    int r = rebalance_run(&rebalance);
    daemon->held = rebalance.held;
    rebalance.held = (struct map){0};
    rebalance_clear(&rebalance);
    return r;
}

static int run_round(struct placement_daemon *daemon)
{
    const struct config *config = daemon->call->config;
    bool is_automatic =
        text_equal(config_text(config_main(config), "tenantry placement rebalance"), "auto");
    if (++daemon->rounds_held > HOLD_ROUNDS) {
        map_free(&daemon->held, NULL);
        free(TAKE(daemon->last_removable));
        daemon->rounds_held = 0;
    }

    const struct proposal_request request = {config, daemon->cluster, .scope = MEASURE_CHANGED,
                                             .held = &daemon->held};
    json_auto_t *proposal = NULL;
    int r = proposal_make(&request, &proposal);
    if (r < 0)
        return r;
    gauges_show_proposal(proposal);
    log_proposal(daemon, proposal, is_automatic);
    r = is_automatic && lease_held(daemon->lease) ? has_work(daemon, proposal) : 0;
    return r == 1 ? rebalance_now(daemon) : r;
}

static void lead_or_stand_by(struct placement_daemon *daemon)
{
    int r = lease_held(daemon->lease) ? 0 : lease_acquire(daemon->lease);
    gauges_show_leadership(r == 0);
    if (r < 0) {
        daemon->leads = false;
        health_set_problem(r == -EBUSY ? NULL : failure());
        if (is_news(&daemon->last_said, failure()))
            log_at(r == -EBUSY ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "standing by: %s", failure());
        return;
    }
    if (!daemon->leads) {
        log_info("leading");
        daemon->leads = true;
        daemon->next_round = 0;
    }
    if (clock_now() < daemon->next_round)
        return;

    double wait = config_number(config_main(daemon->call->config), "tenantry placement interval");
    r = run_round(daemon);
    health_set_problem(r < 0 && r != -EINTR && r != -ECANCELED && r != -EBUSY ? failure() : NULL);
    if (r < 0 && r != -EINTR && is_news(&daemon->last_said, failure()))
        log_error("%s", failure());
    /* These will not go away in a moment, and trying again means measuring again. */
    bool is_lasting = r == -ENOSPC || r == -EDQUOT || r == -ECANCELED || r == -EBUSY;
    if (r < 0 && !is_lasting && wait > retry_seconds)
        wait = retry_seconds;
    daemon->next_round = clock_now() + wait;
}

static void reload(struct placement_daemon *daemon)
{
    AUTO(config) *fresh = NULL;
    if (!daemon_reload(daemon->call->config, &fresh))
        return;
    if (model_check_settings(fresh) < 0) {
        log_error("keeping the old settings: %s", failure());
        return;
    }
    config_free(daemon->call->config);
    daemon->call->config = TAKE(fresh);
    daemon->next_round = 0;
}

static int run_daemon(struct invocation *call)
{
    if (!daemon_start(call->config, "placement"))
        return 0;
    CLEANUP(daemon_clear) struct placement_daemon daemon = {call};
    int r = model_check_settings(call->config);
    if (r == 0)
        r = cluster_connect(call->config, true, &daemon.cluster);
    if (r == 0)
        r = lease_open(daemon.cluster, PLACEMENT_LEASE,
                       config_number(config_main(call->config), "tenantry lease time"),
                       &daemon.lease);
    if (r < 0)
        return r;

    __attribute__((unused)) AUTO(service) *monitor = monitor_start(call->config, "placement");
    daemon_ready();
    do {
        if (daemon_reload_wanted())
            reload(&daemon);
        lead_or_stand_by(&daemon);
    } while (daemon_sleep(poll_seconds));
    return 0;
}

const struct command placement_daemon_command = {
    .name = "",
    .summary = "Measure usage and propose moves, or carry them out",
    .details = "Runs if `tenantry plugins` lists placement. SIGHUP reads the settings again, and "
               "starts a round at once.",
    .example = "tenantry-placement --id tenantry",
    .run = run_daemon,
};
