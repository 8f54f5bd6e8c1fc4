/*
 * Failure detection. A cluster is down while its ledger does not answer, which is tried several
 * times a second, so no request has to find out that it is still down or back. A cluster whose
 * ledger answers while clients' requests fail there rests for a while, longer each time.
 */
#include "plugins/common/clock.h"
#include "plugins/common/log.h"
#include "plugins/swift-proxy-shim/watch/view.h"

#define FAILURES_BEFORE_REST 3
#define FIRST_REST           2.0
#define LONGEST_REST         60.0

bool watch_silent(const struct watch *watch, const struct cluster *cluster)
{
    return clock_now() - watch->views[set_first(cluster->bit)].answered_at > cluster->timeout;
}

cluster_set watch_reachable(const struct watch *watch)
{
    double now = clock_now();
    cluster_set set = 0;

    FOREACH_CLUSTER (i, watch->mirror->all) {
        const struct view *view = &watch->views[i];
        bool hung = view->trying_since > 0 &&
                    now - fmax(view->trying_since, view->answered_at) > view->cluster->timeout;

        if (view->surveyed_at > 0 && !view->failing && !hung)
            set |= 1U << i;
    }
    return set;
}

cluster_set watch_usable(const struct watch *watch, unsigned needed)
{
    cluster_set reachable = watch_reachable(watch), rested = reachable;
    double now = clock_now();

    FOREACH_CLUSTER (i, reachable)
        if (now < watch->views[i].resting_until)
            rested &= ~(1U << i);
    return set_size(rested) >= needed ? rested : reachable;
}

static void rest(struct view *view, int result)
{
    if (clock_now() < view->resting_until || !(watch_usable(view->watch, 0) & ~view->cluster->bit))
        return;
    view->rest =
        fmin(fmax(2 * view->rest, result == -ETIMEDOUT ? 5 * view->cluster->timeout : FIRST_REST),
             LONGEST_REST);
    view->resting_until = clock_now() + view->rest;
    log_warning("cluster %s %s; the others serve for %.0f s", view->cluster->name,
                result == -ETIMEDOUT ? "does not answer requests" : "fails requests", view->rest);
}

void watch_heard(struct watch *watch, const struct cluster *cluster, double time)
{
    struct view *view = &watch->views[set_first(cluster->bit)];

    view->answered_at = fmax(view->answered_at, time);
}

void watch_report(struct watch *watch, const struct cluster *cluster, int result)
{
    struct view *view = &watch->views[set_first(cluster->bit)];

    if (result > 0 && (result < 500 || result == 501)) {
        view->answered_at = clock_now();
        view->failures = 0;
        if (view->answered_at > view->resting_until + LONGEST_REST)
            view->rest = 0;
        return;
    }
    if (!(watch_reachable(watch) & cluster->bit))
        return;
    view_hurry(view);
    if (++view->failures >= FAILURES_BEFORE_REST || result == -ETIMEDOUT)
        rest(view, result);
}
