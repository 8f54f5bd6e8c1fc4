/*
 * A sweep covers every RBD pool and not only the governed ones, since a clone may be made in any,
 * and a pool may have left the settings while no daemon ran.
 */
#include "plugins/rbd-qos/sweeper.h"

#include <math.h>

#include "plugins/common/background.h"
#include "plugins/common/clock.h"
#include "plugins/common/lock.h"
#include "plugins/common/log.h"
#include "plugins/rbd-qos/act/sweep.h"

/*
 * The pause after a sweep keeps its average cost to this many reads a second. It does not depend on
 * how long the sweep took, or one stall of an OSD would leave inherited limits on for minutes.
 */
static const double LEAST_PAUSE = 3, READS_A_SECOND = 200;
static const double LOOK_EVERY = 0.25;

struct sweeper {
    struct background background;
    struct sweep sweep;
    const struct roster *roster;
    pthread_mutex_t *lock;
    atomic_ulong requested, done;
    struct map complaints; /* so that each is logged once */
};

static bool is_looked_after(void *context, const struct image_spec *image, const char *id)
{
    struct sweeper *sweeper = context;

    HOLD(sweeper->lock);
    MAP_FOREACH (entry, &sweeper->roster->members) {
        const struct member *member = entry->value;

        if (text_equal(member->id, id) && text_equal(member->pool, image->pool))
            return true;
    }
    return false;
}

static void log_outcome(void *context, const char *what, const char *trouble)
{
    struct sweeper *sweeper = context;

    if (!trouble)
        log_info("%s: lifted a limit that was inherited or left behind", what);
    else if (!map_put(&sweeper->complaints, what, sweeper))
        log_warning("%s: cannot look for a limit left behind: %s", what, trouble);
}

static int sweep_all(struct sweeper *sweeper)
{
    AUTO_STRINGS struct strings governed = {0};
    AUTO_STRINGS struct strings others = {0};
    int rc = 0;

    {
        HOLD(sweeper->lock);
        const struct pool_survey *survey = sweeper->roster->pools;

        for (size_t i = 0; i < survey->count; i++)
            if (survey->pools[i].governed || survey->pools[i].for_rbd)
                strings_add(survey->pools[i].governed ? &governed : &others, survey->pools[i].name);
    }
    for (size_t i = 0; i < governed.count; i++)
        if (sweep_pool(&sweeper->sweep, governed.items[i]) < 0)
            rc = fail(-EIO, "the pool \"%s\" could not be cleared", governed.items[i]);
    /* Our key need not reach these. */
    for (size_t i = 0; i < others.count; i++)
        sweep_pool(&sweeper->sweep, others.items[i]);
    return rc;
}

static double sweep_on_request(void *argument)
{
    struct sweeper *sweeper = argument;
    unsigned long request = sweeper->requested;
    size_t reads = sweeper->sweep.reads;
    double began = clock_now();

    if (request == sweeper->done)
        return LOOK_EVERY;
    sweep_all(sweeper);
    sweeper->done = request;
    reads = sweeper->sweep.reads - reads;
    log_debug("swept with %zu reads, in %.2f s", reads, clock_now() - began);
    return fmax(LEAST_PAUSE, (double)reads / READS_A_SECOND);
}

struct sweeper *sweeper_start(struct cluster *cluster, struct notices *notices,
                              const struct roster *roster, pthread_mutex_t *lock)
{
    struct sweeper *sweeper = NEW(struct sweeper);

    sweeper->sweep = (struct sweep){cluster,     notices, is_looked_after,
                                    log_outcome, sweeper, &sweeper->background.stopping};
    sweeper->roster = roster;
    sweeper->lock = lock;
    background_start(&sweeper->background, sweep_on_request, sweeper);
    return sweeper;
}

int sweeper_stop(struct sweeper *sweeper, bool sweep_once_more)
{
    background_stop(&sweeper->background);
    sweeper->sweep.cancelled = NULL;
    sweeper->sweep.spare = NULL;

    int rc = sweep_once_more ? sweep_all(sweeper) : 0;

    sweep_reset(&sweeper->sweep);
    map_free(&sweeper->complaints, NULL);
    free(sweeper);
    return rc;
}

void sweeper_request(struct sweeper *sweeper)
{
    sweeper->requested++;
}

bool sweeper_is_done(struct sweeper *sweeper)
{
    return sweeper->done == sweeper->requested;
}
