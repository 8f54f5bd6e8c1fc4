/* Read-only checks of the cluster and of our key. */
#include "plugins/common/ceph/checkup.h"

#include <math.h>
#include <string.h>
#include <time.h>

#include "plugins/common/ceph/capabilities.h"
#include "plugins/common/clock.h"

static const double SKEW_MAX = 1;

struct cluster *checkup_connect(const struct config *config, struct report *report)
{
    struct cluster *cluster = NULL;
    int rc = cluster_connect(config, true, &cluster);
    if (rc < 0) {
        AUTO_FREE char *why = must_copy(failure());
        AUTO_FREE char *create = capabilities_create_command(config);
        report_error(report, "ceph", rc == -ETIMEDOUT ? "ceph status" : create, "%s", why);
        report_summary(report, "Ceph cannot be reached");
    }
    return cluster;
}

static void check_capabilities(const struct config *config, struct cluster *cluster,
                               struct report *report)
{
    AUTO_FREE char *name = must_format("client.%s", config_origin(config)->id);
    json_auto_t *keys = NULL;
    int rc = cluster_mon_command(
        cluster, json_pack("{s:s, s:s}", "prefix", "auth get", "entity", name), &keys);
    const json_t *caps = json_object_get(json_array_get(keys, 0), "caps");
    AUTO_FREE char *cure = capabilities_grant_command(config, caps);
    AUTO_FREE char *missing = capabilities_missing(config, caps);
    if (rc < 0)
        report_warning(report, "capabilities", cure, "%s may not read its own", name);
    else if (missing)
        report_warning(report, "capabilities", cure, "%s lacks %s", name, missing);
    else
        report_ok(report, "capabilities", "%s has all that its plugins need", name);
}

static void check_monitor_clocks(struct cluster *cluster, struct report *report)
{
    json_auto_t *health = NULL;
    if (cluster_mon_command(cluster, json_pack("{s:s}", "prefix", "health"), &health) < 0) {
        report_warning(report, "clock skew", "ceph health detail", "%s", failure());
        return;
    }
    const json_t *skew = json_object_get(json_object_get(health, "checks"), "MON_CLOCK_SKEW");
    if (skew)
        report_warning(report, "clock skew", "ceph time-sync-status; chronyc makestep",
                       "Ceph's monitors disagree about the time");
}

/* A monitor has no command for its time, but stamps its report with it. */
static void check_own_clock(struct cluster *cluster, struct report *report)
{
    json_auto_t *overview = NULL;
    double before = clock_wall();
    int rc = cluster_mon_command(cluster, json_pack("{s:s}", "prefix", "report"), &overview);
    const char *stamp = json_text_at(overview, "timestamp");
    struct tm parts = {0};
    char *rest = stamp ? strptime(stamp, "%Y-%m-%dT%H:%M:%S", &parts) : NULL;
    double fraction = rest && *rest == '.' ? strtod(rest, &rest) : 0;
    if (!rest || !strptime(rest, "%z", &parts)) {
        report_warning(report, "clock skew", "ceph report", "Ceph's time is not known: %s",
                       rc < 0 ? failure() : "its report has none");
        return;
    }
    long zone = parts.tm_gmtoff;
    double theirs = (double)(timegm(&parts) - zone) + fraction;
    double skew = fmax(before - theirs, theirs - clock_wall());
    if (skew > SKEW_MAX)
        report_warning(report, "clock skew", "chronyc makestep",
                       "this host's clock is %.0f s from Ceph's", skew);
    else
        report_ok(report, "clock skew", "this host's clock is within a second of Ceph's");
}

static void check_catalog_pool(struct cluster *cluster, struct report *report)
{
    const char *pool = cluster->catalog_pool;
    json_auto_t *reply = NULL;
    int rc = cluster_mon_command(
        cluster,
        json_pack("{s:s, s:s, s:s}", "prefix", "osd pool get", "pool", pool, "var", "size"),
        &reply);
    AUTO_FREE char *quoted = shell_quote(pool);
    AUTO_FREE char *cure = must_format("ceph osd pool set %s size 3", quoted);
    if (rc == -ENOENT)
        report_ok(report, "catalog", "the pool %s will be created when it is needed", pool);
    else if (rc < 0)
        report_error(report, "catalog", "ceph osd pool ls detail", "%s", failure());
    else if (json_count_at(reply, "size") < 2)
        report_warning(report, "catalog", cure,
                       "the pool %s, which says where all tenants' data is, has one copy", pool);
    else
        report_ok(report, "catalog", "the pool %s is replicated", pool);
}

void checkup_cluster(const struct config *config, struct cluster *cluster, struct report *report)
{
    check_capabilities(config, cluster, report);
    check_monitor_clocks(cluster, report);
    check_own_clock(cluster, report);
    check_catalog_pool(cluster, report);
}
