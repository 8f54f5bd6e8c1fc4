/*
 * Observe, decide, act, once for each sample. Whatever waits on the cluster runs on other threads,
 * so a dead manager or a stuck placement group cannot keep this loop from lifting limits.
 *
 * Renewing a lease is a write, so the daemon holds one only for a *turn*: from when images become
 * active until they are idle again, no limit is left, and a sweep has made sure of that. A daemon
 * that has seen activity owes a turn, and so does one that has just started. That is how a standby
 * comes to clear up after one that was killed, even if all I/O has ended meanwhile.
 */
#include "plugins/rbd-qos/governor.h"

#include "plugins/common/ceph/lease.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/common/lock.h"
#include "plugins/common/log.h"
#include "plugins/rbd-qos/act/sweep.h"
#include "plugins/rbd-qos/listener.h"
#include "plugins/rbd-qos/metrics.h"
#include "plugins/rbd-qos/sweeper.h"

static const double TICK = 0.25;
static const double FIRST_LOOK_WAIT = 0.3; /* for new images' headers, before deciding */
static const double ASK_LEASE_EVERY = 1;
static const double DEFAULT_PERIOD = 5;
static const double BLIND_AFTER_PERIODS = 4;
static const double TURN_ENDS_AFTER = 3; /* seconds without activity */
enum {
    TAKEOVER_ROUNDS = 2, /* in which active images are found, before a sweep lifts other limits */
};

struct governor {
    struct config **config;
    struct cluster *cluster;
    struct notices *notices;
    struct visits *visits;
    struct collector *collector;
    struct surveyor *surveyor;
    struct listener *listener;

    struct lease *lease;     /* while a turn is owed or under way */
    struct sweeper *sweeper; /* during a turn */
    double lease_asked_at;
    unsigned rounds;      /* of this turn, up to TAKEOVER_ROUNDS */
    unsigned sweeps_owed; /* once no limit is left, before the turn may end */
    double sampled_at;

    pthread_mutex_t lock; /* guards what follows, and the change of `*config` */
    struct roster roster;
    struct daemon_status status;
    bool turn_owed;
    double active_at;
};

static const struct config_section *settings_of(const struct governor *governor)
{
    return config_main(*governor->config);
}

static json_t *answer(void *context, const struct image_spec *image, bool changed)
{
    struct governor *governor = context;

    HOLD(&governor->lock);
    if (changed && !text_equal(governor->status.role, "standby")) {
        roster_note_change(&governor->roster, image);
        governor->turn_owed = true;
        governor->active_at = clock_now();
    }
    governor->status.mode = config_text(settings_of(governor), "tenantry qos mode");
    return status_to_json(&governor->status, &governor->roster, image);
}

static void set_role(struct governor *governor, const char *role)
{
    HOLD(&governor->lock);
    governor->status.role = role;
}

static void take_surveys(struct governor *governor)
{
    struct pool_survey *pools;
    struct tenant_survey *tenants;

    surveyor_take(governor->surveyor, &pools, &tenants);
    HOLD(&governor->lock);
    roster_set_surveys(&governor->roster, pools, tenants);
}

static void take_stock(struct governor *governor, const struct sample *sample)
{
    struct daemon_status *status = &governor->status;
    double now = clock_now();

    HOLD(&governor->lock);
    if (!sample) {
        if (status->counters &&
            now > governor->sampled_at + BLIND_AFTER_PERIODS * status->period + 2) {
            log_warning("counters have stopped coming; lifting all limits until they are back");
            status->counters = NULL;
            status->warning = "no counters are coming from the manager, so nothing is throttled";
        }
        return;
    }
    if (!status->counters && status->warning)
        log_info("counters are coming again");
    governor->sampled_at = now;
    status->counters = sample->source;
    status->period = sample->period;
    status->warning = sample->overflowed
                          ? "more images are busy than the manager lists; set up its "
                            "prometheus module to see them all"
                          : NULL;
    if (roster_concerns(&governor->roster, sample)) {
        governor->turn_owed = true;
        governor->active_at = now;
    }
}

/* Carries out what has been decided, waiting up to `patience` seconds to hear how it went. */
static void act(struct governor *governor, double patience)
{
    {
        HOLD(&governor->lock);
        roster_end_visits(&governor->roster, governor->visits);
        roster_begin_visits(&governor->roster, governor->visits);
    }
    visits_await(governor->visits, patience);
    HOLD(&governor->lock);
    roster_end_visits(&governor->roster, governor->visits);
}

/* Returns the number of limits that could not be lifted. */
static size_t lift_all(struct governor *governor)
{
    double deadline = clock_now() + config_number(settings_of(governor), "tenantry ceph timeout");

    for (;;) {
        {
            HOLD(&governor->lock);
            roster_end_visits(&governor->roster, governor->visits);
            roster_lift_all(&governor->roster);

            size_t held = roster_count_limited(&governor->roster);

            if (held == 0 || clock_now() > deadline)
                return held;
        }
        act(governor, TICK);
        clock_sleep(0.01);
    }
}

static int ask_for_lease(struct governor *governor)
{
    double seconds = config_number(settings_of(governor), "tenantry lease time");
    int rc = governor->lease ? 0 : lease_open(governor->cluster, "qos", seconds, &governor->lease);

    governor->lease_asked_at = clock_now();
    return rc < 0 ? rc : lease_acquire(governor->lease);
}

static void begin_turn(struct governor *governor)
{
    governor->rounds = 0;
    governor->sweeps_owed = SWEEP_LOOKS;
    governor->sweeper =
        sweeper_start(governor->cluster, governor->notices, &governor->roster, &governor->lock);
    set_role(governor, "active");
}

static void try_to_begin_turn(struct governor *governor)
{
    bool was_standby = text_equal(governor->status.role, "standby");

    if (ask_for_lease(governor) < 0) {
        if (!was_standby)
            log_info("standing by: %s", failure());
        HOLD(&governor->lock);
        roster_doubt_all(&governor->roster);
        governor->status.role = "standby";
        return;
    }
    log_at(was_standby ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "taking charge");
    begin_turn(governor);
}

static void end_turn(struct governor *governor)
{
    sweeper_stop(TAKE(governor->sweeper), false);
    lease_close(TAKE(governor->lease));
    set_role(governor, "idle");
}

/* If another daemon has the lease, the limits are its own. If nobody can have it, they must go. */
static void handle_lost_lease(struct governor *governor)
{
    int rc = ask_for_lease(governor);

    if (rc == 0) {
        /* Another daemon may have had a turn meanwhile. */
        sweeper_stop(TAKE(governor->sweeper), false);
        begin_turn(governor);
        HOLD(&governor->lock);
        roster_doubt_all(&governor->roster);
        return;
    }
    log_warning("no longer in charge: %s", failure());
    if (rc != -EBUSY)
        lift_all(governor);
    end_turn(governor);
}

static void log_changes(const struct roster *roster, const bool *was_contended)
{
    for (size_t group = 0; group < roster->pools->topology->rule_count; group++)
        if (roster->groups[group].contended != was_contended[group])
            log_info("group %zu: %s", group,
                     was_contended[group] ? "no image is hurt any more; lifting limits"
                                          : "an image is hurt; holding the others to their shares");
}

static void log_decisions(const struct roster *roster)
{
    for (size_t group = 0; group < roster->pools->topology->rule_count; group++)
        if (roster->groups[group].rate > 0)
            log_debug("group %zu: rate %.0f, capacity %.0f", group, roster->groups[group].rate,
                      roster->groups[group].capacity);
    MAP_FOREACH (entry, &roster->members) {
        const struct member *member = entry->value;
        const struct qos_image *image = &member->control;

        if (image->state != QOS_IDLE)
            log_debug("%s: rate %.0f, queue %.2f, share %.0f, limit %.0f (was %.0f)", entry->key,
                      image->load.rate, image->load.queue, image->share, (double)image->iops_limit,
                      (double)member->facts.limit);
    }
}

static void run_round(struct governor *governor, const struct sample *sample)
{
    struct roster *roster = &governor->roster;
    struct control_settings control = {
        .paper = text_equal(config_text(settings_of(governor), "tenantry qos mode"), "paper"),
        .burst = config_number(settings_of(governor), "tenantry qos burst"),
        .fairness_cost = config_number(settings_of(governor), "tenantry qos fairness cost"),
    };

    {
        HOLD(&governor->lock);
        roster_observe(roster, sample);
    }
    act(governor, FIRST_LOOK_WAIT);

    HOLD(&governor->lock);
    size_t groups = roster->pools->topology->rule_count;
    AUTO_FREE bool *was_contended = must_alloc(groups, sizeof(bool));

    for (size_t group = 0; group < groups; group++)
        was_contended[group] = roster->groups[group].contended;
    roster->taking_over = governor->rounds < TAKEOVER_ROUNDS;
    roster_decide(roster, sample->elapsed, &control);
    log_changes(roster, was_contended);
    log_decisions(roster);
}

/* Whether the turn is over. Asks for sweeps as long as there are limits that a clone might copy. */
static bool review_turn(struct governor *governor)
{
    HOLD(&governor->lock);
    bool blind = !governor->status.counters && governor->status.warning;

    if (blind)
        roster_lift_all(&governor->roster);
    if (governor->rounds < TAKEOVER_ROUNDS && !blind)
        return false;

    if (roster_count_limited(&governor->roster) > 0) {
        sweeper_request(governor->sweeper);
        governor->sweeps_owed = SWEEP_LOOKS;
        return false;
    }
    if (!sweeper_is_done(governor->sweeper))
        return false;
    if (governor->sweeps_owed > 0) {
        sweeper_request(governor->sweeper);
        governor->sweeps_owed--;
        return false;
    }
    if (!roster_is_idle(&governor->roster) || clock_now() < governor->active_at + TURN_ENDS_AFTER)
        return false;
    governor->turn_owed = false;
    return true;
}

static bool turn_is_owed(struct governor *governor)
{
    HOLD(&governor->lock);
    return governor->turn_owed;
}

static void publish(struct governor *governor)
{
    HOLD(&governor->lock);
    metrics_publish(&governor->status, &governor->roster);
}

/* `sample` is NULL between samples. */
static void tick(struct governor *governor, const struct sample *sample)
{
    take_surveys(governor);
    take_stock(governor, sample);
    if (governor->sweeper && !lease_held(governor->lease))
        handle_lost_lease(governor);
    if (!governor->sweeper && turn_is_owed(governor) &&
        clock_now() > governor->lease_asked_at + ASK_LEASE_EVERY)
        try_to_begin_turn(governor);
    if (!governor->sweeper)
        return;
    if (sample) {
        run_round(governor, sample);
        governor->rounds += governor->rounds < TAKEOVER_ROUNDS;
    }
    if (review_turn(governor))
        end_turn(governor);
    else
        act(governor, 0);
}

static void reload(struct governor *governor)
{
    AUTO(config) *config = NULL;
    struct surveyor *surveyor;

    if (!daemon_reload(*governor->config, &config))
        return;
    if (surveyor_start(governor->cluster, config, &surveyor) < 0) {
        log_error("keeping the former settings: %s", failure());
        return;
    }
    surveyor_stop(governor->surveyor);
    governor->surveyor = surveyor;
    collector_stop(governor->collector);
    governor->collector = collector_start(governor->cluster, config);

    HOLD(&governor->lock);
    struct config *former = *governor->config;

    if (!text_equal(config_text(config_main(former), "tenantry qos mode"),
                    config_text(config_main(config), "tenantry qos mode")))
        roster_lift_all(&governor->roster);
    *governor->config = config;
    config = former;
}

static bool another_is_active(struct cluster *cluster)
{
    json_auto_t *status = NULL;

    return qos_status_glance(cluster, NULL, &status) == 0 &&
           text_equal(json_text_at(json_object_get(status, "daemon"), "role"), "active");
}

/* Even just after starting, a daemon that is stopped leaves no limit of a killed one behind. */
static void begin_last_turn(struct governor *governor)
{
    double deadline = clock_now() + config_number(settings_of(governor), "tenantry lease time") + 1;
    int rc;

    while ((rc = ask_for_lease(governor)) == -EBUSY && governor->lease_asked_at < deadline) {
        if (another_is_active(governor->cluster))
            return;
        clock_sleep(TICK);
    }
    if (rc == 0)
        begin_turn(governor);
    else
        log_warning("cannot look for limits left behind; run \"tenantry qos release\": %s",
                    failure());
}

static int finish(struct governor *governor)
{
    if (!governor->sweeper && turn_is_owed(governor))
        begin_last_turn(governor);
    if (!governor->sweeper)
        return 0;

    bool in_charge = lease_held(governor->lease) || ask_for_lease(governor) != -EBUSY;
    size_t left = in_charge ? lift_all(governor) : 0;

    if (sweeper_stop(TAKE(governor->sweeper), in_charge && left == 0) < 0 || left > 0)
        return fail(-EIO, "limits may have been left behind; run \"tenantry qos release\"");
    return 0;
}

static int govern(struct governor *governor)
{
    take_surveys(governor);

    int rc = listener_start(governor->cluster, answer, governor, &governor->listener);

    if (rc < 0)
        return rc;
    governor->notices = notices_new(governor->cluster);
    governor->visits = visits_start(governor->cluster, governor->notices);
    governor->collector = collector_start(governor->cluster, *governor->config);
    governor->sampled_at = clock_now();
    try_to_begin_turn(governor);
    daemon_ready();
    while (!daemon_stopping()) {
        if (daemon_reload_wanted())
            reload(governor);

        AUTO(sample) *sample = collector_take(governor->collector, TICK);

        tick(governor, sample);
        if (sample || !governor->status.counters)
            publish(governor);
    }
    listener_stop(governor->listener);
    rc = finish(governor);

    AUTO_FREE char *trouble = must_copy(rc < 0 ? failure() : "");

    visits_stop(governor->visits);
    notices_free(governor->notices);
    lease_close(governor->lease);
    collector_stop(governor->collector);
    return rc < 0 ? fail(rc, "%s", trouble) : 0;
}

int governor_run(struct config **config)
{
    AUTO(cluster) *cluster = NULL;
    struct governor governor = {
        .config = config,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .status = {.role = "idle", .counters = "manager", .period = DEFAULT_PERIOD},
        .turn_owed = true,
    };
    int rc = cluster_connect(*config, true, &cluster);

    if (rc == 0)
        rc = surveyor_start(cluster, *config, &governor.surveyor);
    if (rc < 0)
        return rc;
    governor.cluster = cluster;
    rc = govern(&governor);
    surveyor_stop(governor.surveyor);
    roster_free(&governor.roster);
    return rc;
}
