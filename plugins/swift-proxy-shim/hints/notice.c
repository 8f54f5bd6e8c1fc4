/*
 * Each repairer posts before it looks, so of two that overlap at least one sees the other. The
 * notice holds for a shorter time than others believe it, which leaves room for a write under way.
 */
#include "plugins/swift-proxy-shim/hints/notice.h"

#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"
#include "plugins/common/log.h"
#include "plugins/swift-proxy-shim/hints/ledger.h"

#define HOLD_TIME (RECORD_LIFETIME - 4)

struct notice {
    struct mirror *mirror;
    cluster_set where;
    struct record_id id;
    char *name;
    double holds_until;
    int error; /* of the last action on all clusters */
    char *why;
    bool withdrawn;
    struct task *renewer; /* NULL once it has ended */
    struct task *waiter;
    int (*action)(struct notice *notice, struct cluster *cluster);
};

static void act_on_one(void *argument, unsigned i)
{
    struct notice *notice = argument;
    struct cluster *cluster = &notice->mirror->clusters[i];
    int error = notice->where & cluster->bit ? notice->action(notice, cluster) : 0;

    if (error) {
        notice->error = error;
        free(notice->why);
        notice->why = must_copy(failure());
    }
}

static int act_on_all(struct notice *notice, int (*action)(struct notice *, struct cluster *))
{
    notice->error = 0;
    notice->action = action;
    tasks_run(notice->mirror->count, act_on_one, notice);
    return notice->error ? fail(notice->error, "%s", notice->why) : 0;
}

static int find_rival(struct notice *notice, struct cluster *cluster)
{
    AUTO_SURVEY struct survey survey = {0};
    int error = ledger_survey(cluster, notice->mirror, &survey);

    for (size_t i = 0; !error && i < survey.notices.count; i++)
        if (!text_equal(survey.notices.items[i], notice->id.text))
            error = fail(-EBUSY, "another repair is at work");
    return error;
}

static int mark(struct notice *notice, struct cluster *cluster)
{
    return ledger_mark(cluster, notice->name);
}

static int unmark(struct notice *notice, struct cluster *cluster)
{
    return ledger_remove(cluster, notice->name);
}

static int renew(struct notice *notice)
{
    double began = clock_now();
    int error = act_on_all(notice, mark);

    notice->holds_until = error ? 0 : began + HOLD_TIME;
    return error;
}

static void keep_renewing(void *argument)
{
    struct notice *notice = argument;

    while (!notice->withdrawn && notice_holds(notice)) {
        double due = notice->holds_until - HOLD_TIME + RECORD_RENEWAL;

        if (!task_wait(due) && !notice->withdrawn && notice_holds(notice))
            renew(notice);
    }
    notice->renewer = NULL;
    task_wake(notice->waiter);
}

int notice_post(struct mirror *mirror, cluster_set reachable, cluster_set targets,
                struct notice **notice)
{
    AUTO_FREE char *names = mirror_set_text(mirror, targets);
    AUTO(notice) *posted = NEW(struct notice);

    *posted = (struct notice){mirror, reachable | targets, record_id_new()};
    int error = act_on_all(posted, find_rival);

    if (error)
        return error;
    posted->name = must_format(LEDGER_NOTICE "%s.%s", posted->id.text, names);
    error = renew(posted);
    if (!error && !task_sleep(LEDGER_LEASE))
        error = fail(-ECANCELED, "interrupted");
    if (!error)
        error = act_on_all(posted, find_rival);
    if (error)
        return error;
    posted->renewer = task_start(keep_renewing, posted);
    *notice = TAKE(posted);
    return 0;
}

bool notice_holds(const struct notice *notice)
{
    return clock_now() < notice->holds_until;
}

void notice_withdraw(struct notice *notice)
{
    if (!notice)
        return;
    AUTO_FREE char *earlier_failure = must_copy(failure());
    bool interrupted = loop_interrupted();

    notice->withdrawn = true;
    notice->waiter = task_self();
    task_wake(notice->renewer);
    while (notice->renewer)
        task_wait(NO_DEADLINE);
    if (interrupted)
        loop_clear_interrupt();
    if (notice->name && act_on_all(notice, unmark) < 0)
        log_debug("a notice is left to expire: %s", failure());
    if (interrupted)
        loop_interrupt(loop_current());
    failure_set(0, FAILURE_PLAIN, "%s", earlier_failure);
    free(notice->name);
    free(notice->why);
    free(notice);
}
