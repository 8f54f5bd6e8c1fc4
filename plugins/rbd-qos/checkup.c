/* What `tenantry status` and `tenantry doctor` say about QoS. */
#include "plugins/common/ceph/checkup.h"

#include "plugins/common/ceph/image_qos.h"
#include "plugins/rbd-qos/commands.h"
#include "plugins/rbd-qos/image_name.h"
#include "plugins/rbd-qos/observe/sources.h"
#include "plugins/rbd-qos/observe/survey.h"

enum {
    DETAILED_IMAGES = 50,
    FINDINGS_MAX = 10,
};

static void report_images(const json_t *status, struct report *report)
{
    size_t active = 0, limited = 0, findings = 0, index;
    json_t *image;

    json_array_foreach (json_object_get(status, "images"), index, image) {
        const char *state = json_text_at(image, "state");
        const char *trouble = json_text_at(image, "trouble");
        bool ignores = text_equal(state, "ignores-limit");

        active += !text_equal(state, "idle");
        limited += json_count_at(image, "limit_iops") > 0;
        if ((!ignores && !trouble) || findings++ >= FINDINGS_MAX)
            continue;

        AUTO_FREE char *name = image_name_in(image);
        AUTO_FREE char *word = shell_quote(name);
        AUTO_FREE char *cure = must_format("rbd status %s", word);

        report_warning(report, "image", cure, "%s: %s", name,
                       trouble ? trouble : json_text_at(image, "reason"));
    }
    report_summary(report, "%zu images active, %zu of them limited", active, limited);
}

static void check_status(const struct config *config, struct report *report)
{
    AUTO(cluster) *cluster = checkup_connect(config, report);
    json_auto_t *status = NULL;

    if (!cluster)
        return;
    if (qos_status_fetch(cluster, NULL, &status) < 0) {
        report_summary(report, "not running");
        report_error(report, "daemon", "systemctl start tenantry-qos, or tenantry qos release",
                     "%s; if it was killed, its limits are still in force", failure());
        return;
    }

    const json_t *daemon = json_object_get(status, "daemon");
    json_t *images = json_object_get(status, "images");

    if (!json_text_at(daemon, "counters"))
        report_error(report, "counters", "ceph mgr stat", "%s", json_text_at(daemon, "warning"));
    else if (json_text_at(daemon, "warning"))
        report_warning(report, "counters", "ceph mgr module enable prometheus", "%s",
                       json_text_at(daemon, "warning"));
    report_images(status, report);
    while (json_array_size(images) > DETAILED_IMAGES)
        json_array_remove(images, json_array_size(images) - 1);
    report_detail(report, "qos", TAKE(status));
}

static void check_counters(struct cluster *cluster, struct report *report)
{
    AUTO_FREE char *url = NULL;
    double period, cached_for;

    if (source_report_period(cluster, &period) < 0)
        report_error(report, "counter period", "ceph mgr stat", "%s", failure());
    else if (period > 1)
        report_warning(
            report, "counter period", "ceph config set mgr mgr_stats_period 1",
            "counters come every %.0f s, so shares take that many times longer to settle", period);
    else
        report_ok(report, "counter period", "counters come every second");

    if (source_find_prometheus(cluster, &url, &cached_for) < 0)
        report_ok(report, "many images", "%s, so up to 64 busy images are seen", failure());
    else if (cached_for > 5)
        report_warning(report, "many images", "ceph config set mgr mgr/prometheus/cache false",
                       "with more than 64 busy images, counters will come only every %.0f s",
                       cached_for);
    else
        report_ok(report, "many images", "beyond 64 busy images, counters come from %s", url);
}

static void check_pools(const struct config *config, struct cluster *cluster, struct report *report)
{
    const struct strings *listed = config_list(config_main(config), "tenantry qos pools");
    AUTO(pool_survey) *survey = NULL;

    if (pool_survey_take(cluster, &survey) < 0) {
        report_error(report, "pools", "ceph status", "%s", failure());
        return;
    }
    for (size_t i = 0; i < listed->count; i++) {
        const char *name = listed->items[i];
        const struct surveyed_pool *pool = map_get(&survey->by_name, name);
        AUTO_FREE char *word = shell_quote(name);
        AUTO_FREE char *cure = must_format("rbd pool init %s", word);

        if (!pool)
            report_error(report, "pools", "correct \"tenantry qos pools\"",
                         "there is no pool named \"%s\"", name);
        else if (!pool->for_rbd)
            report_error(report, "pools", cure, "the pool \"%s\" is not set up for RBD", name);
        else
            report_ok(report, "pools", "the pool \"%s\" is governed", name);
    }
}

static void check_setup(const struct config *config, struct report *report)
{
    AUTO(cluster) *cluster = NULL;

    /* check_status() has reported a failure to connect. */
    if (cluster_connect(config, true, &cluster) < 0)
        return;
    checkup_cluster(config, cluster, report);
    check_counters(cluster, report);
    check_pools(config, cluster, report);
}

const struct checkup qos_checkup = {"qos", check_status, check_setup};
