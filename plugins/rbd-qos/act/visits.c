/* A queue of visits, and a few threads that make them. */
#include "plugins/rbd-qos/act/visits.h"

#include "plugins/common/background.h"
#include "plugins/common/ceph/image_header.h"
#include "plugins/common/clock.h"
#include "plugins/common/lock.h"

enum {
    THREADS = 16
};

struct visits {
    struct cluster *cluster;
    struct notices *notices;
    pthread_t threads[THREADS];

    pthread_mutex_t lock;
    pthread_cond_t begun, all_ended;
    struct visit *waiting, **waiting_end;
    struct visit *ended;
    size_t under_way;
    bool stopping;
};

/*
 * Counters know an image by name. A name that is gone was renamed, put in the trash or migrated
 * away, and its id still serves. A name with a new id is another image, so the old one is let go.
 */
static int follow_name(struct visits *visits, rados_ioctx_t io, struct visit *visit)
{
    AUTO_FREE char *id = NULL;
    int rc = image_find_id(io, visit->image.name, &id);

    if (rc < 0)
        return rc == -ENOENT && visit->id ? 0 : rc;
    if (visit->id && !text_equal(visit->id, id)) {
        rc = limit_apply(visits->notices, io, visit->id, 0, 0, &visit->facts);
        if (rc < 0 && rc != -ENOENT)
            return rc;
    }
    free(visit->id);
    visit->id = TAKE(id);
    return 0;
}

static int make_visit(struct visits *visits, struct visit *visit)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    int rc = cluster_open_pool(visits->cluster, visit->image.pool, visit->image.namespace, &io);

    if (rc == 0)
        rc = follow_name(visits, io, visit);
    if (rc < 0)
        return rc;
    if (visit->look_only)
        return limit_inspect(io, visit->id, &visit->facts);
    return limit_apply(visits->notices, io, visit->id, visit->limit, visit->pool_ceiling,
                       &visit->facts);
}

/* NULL once it is time to stop. */
static struct visit *next_visit(struct visits *visits)
{
    HOLD(&visits->lock);
    while (!visits->waiting && !visits->stopping)
        pthread_cond_wait(&visits->begun, &visits->lock);

    struct visit *visit = visits->waiting;

    if (visit) {
        visits->waiting = visit->next;
        if (!visits->waiting)
            visits->waiting_end = &visits->waiting;
    }
    return visit;
}

static void *keep_visiting(void *argument)
{
    struct visits *visits = argument;
    struct visit *visit;

    while ((visit = next_visit(visits))) {
        visit->result = make_visit(visits, visit);
        free(visit->trouble);
        visit->trouble = visit->result < 0 ? must_copy(failure()) : NULL;

        HOLD(&visits->lock);
        visit->next = visits->ended;
        visits->ended = visit;
        if (--visits->under_way == 0)
            pthread_cond_signal(&visits->all_ended);
    }
    return NULL;
}

struct visits *visits_start(struct cluster *cluster, struct notices *notices)
{
    struct visits *visits = NEW(struct visits);

    *visits = (struct visits){
        .cluster = cluster,
        .notices = notices,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .begun = PTHREAD_COND_INITIALIZER,
        .all_ended = PTHREAD_COND_INITIALIZER,
        .waiting_end = &visits->waiting,
    };
    for (int i = 0; i < THREADS; i++)
        thread_start(&visits->threads[i], keep_visiting, visits);
    return visits;
}

void visits_stop(struct visits *visits)
{
    {
        HOLD(&visits->lock);
        visits->stopping = true;
        pthread_cond_broadcast(&visits->begun);
    }
    for (int i = 0; i < THREADS; i++)
        pthread_join(visits->threads[i], NULL);
    free(visits);
}

void visits_begin(struct visits *visits, struct visit *visit)
{
    HOLD(&visits->lock);
    visit->next = NULL;
    *visits->waiting_end = visit;
    visits->waiting_end = &visit->next;
    visits->under_way++;
    pthread_cond_signal(&visits->begun);
}

void visits_await(struct visits *visits, double timeout)
{
    double deadline = clock_now() + timeout;

    HOLD(&visits->lock);
    while (visits->under_way > 0 && wait_until(&visits->all_ended, &visits->lock, deadline))
        continue;
}

struct visit *visits_take(struct visits *visits)
{
    HOLD(&visits->lock);
    struct visit *visit = visits->ended;

    if (visit)
        visits->ended = visit->next;
    return visit;
}
