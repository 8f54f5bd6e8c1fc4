/*
 * librbd copies an image in the order of its objects and reports each, so sleeping in that report
 * limits the rate. It cannot limit an image that is open for writing: Ceph has its holder do the
 * work. Nor can the report end the copy, since librbd ignores what it returns.
 */
#include "plugins/rados-placement/move/image_copy.h"

#include "plugins/common/background.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/common/log.h"
#include "plugins/rados-placement/move/extents.h"
#include "plugins/rados-placement/move/obstacles.h"

/* How long librbd may go on after the move should have stopped. */
#define GRACE_SECONDS 2.0

struct copy {
    struct move *move;
    const struct migration *migration;
    uint64_t object_size;
    struct extent *by_offset;
    size_t count, next;
    pthread_mutex_t lock; /* librbd reports from several threads */
    double give_up_at;    /* 0 while the move is to go on */
    bool has_snapshots, delay_explained;

    char *header;
    uint64_t watch;
    atomic_bool touched;
};

static int by_offset(const void *a, const void *b)
{
    uint64_t left = ((const struct extent *)a)->offset, right = ((const struct extent *)b)->offset;
    return (left > right) - (left < right);
}

static void note_progress(struct move *move, uint64_t bytes, double fraction)
{
    HOLD(&move->lock);
    move->report->bytes += bytes;
    move->report->fraction = fraction;
}

static int on_progress(uint64_t object, uint64_t objects, void *argument)
{
    struct copy *copy = argument;
    uint64_t bytes = 0;
    (void)objects;
    HOLD(&copy->lock);

    for (; copy->next < copy->count &&
           copy->by_offset[copy->next].offset / copy->object_size < object;
         copy->next++)
        bytes += copy->by_offset[copy->next].exists ? copy->by_offset[copy->next].length : 0;
    note_progress(copy->move, bytes, copy->count ? (double)copy->next / (double)copy->count : 1);
    move_pace(copy->move, copy->touched ? 0 : bytes);
    return 0;
}

/* Whether the copy is not worth waiting for: 0, or the reason as a failure. */
static int check_worth_finishing(const struct copy *copy)
{
    rados_ioctx_t io = copy->migration->to;
    /* One with snapshots cannot be used until it is copied; see stale_reads.h. */
    if (daemon_stopping() && !copy->has_snapshots)
        return fail(-EINTR, "interrupted");
    if (rados_watch_check(io, copy->watch) < 0 &&
        rados_stat(io, copy->header, NULL, NULL) == -ESHUTDOWN)
        return fail(-ESHUTDOWN, "another mover has taken over");
    return 0;
}

/*
 * The only way out of a long copy is to end the process, which a move survives at any point. That
 * also frees a mover that was fenced, for which librbd may wait for ever.
 */
static double supervise(void *argument)
{
    struct copy *copy = argument;
    if (daemon_stopping() && copy->has_snapshots && !copy->delay_explained) {
        log_warning(
            "finishing the image %s first: it has snapshots, and cannot be used half copied",
            copy->migration->name);
        copy->delay_explained = true;
    }
    if (check_worth_finishing(copy) == 0)
        return 0.1;
    if (copy->give_up_at == 0)
        copy->give_up_at = clock_now() + GRACE_SECONDS;
    if (clock_now() < copy->give_up_at)
        return 0.1;
    log_error("moving the image %s of %s: %s; no data is lost, and `tenantry move` lists what is "
              "unfinished",
              copy->migration->name, copy->move->report->path, failure());
    daemon_abandon();
}

static int on_compared(double fraction, void *argument)
{
    struct move *move = argument;
    note_progress(move, 0, fraction);
    return move_tick(move);
}

/* A writer takes the exclusive lock, or changes the header, and tells the header's watchers. */
static void on_header_notice(void *argument, uint64_t notice, uint64_t watch, uint64_t sender,
                             void *data, size_t length)
{
    struct copy *copy = argument;
    (void)data, (void)length;
    if (sender != rados_get_instance_id(copy->move->cluster->rados))
        copy->touched = true;
    rados_notify_ack(copy->migration->to, copy->header, notice, watch, NULL, 0);
}

/* Whether anyone but our own watch has the image open: one without the lock would not say so. */
static bool has_other_holders(const struct migration *migration)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    return rbd_open_read_only(migration->to, migration->name, &image, NULL) < 0 ||
           image_count_holders(image) != 1;
}

static int execute(struct copy *copy, const struct extents *extents)
{
    const struct migration *migration = copy->migration;
    int rc = migration_is_copied(migration);
    if (rc != 0)
        return rc < 0 ? rc : 0;

    AUTO_FREE struct extent *sorted = must_alloc(extents->count, sizeof *sorted);
    for (size_t i = 0; i < extents->count; i++)
        sorted[i] = extents->items[i];
    qsort(sorted, extents->count, sizeof *sorted, by_offset);
    copy->by_offset = sorted;
    copy->count = extents->count;
    copy->object_size = extents->object_size;
    copy->has_snapshots = extents->snapshots.count > 0;

    struct background supervisor;
    background_start(&supervisor, supervise, copy);
    rc = rbd_migration_execute_with_progress(migration->to, migration->name, on_progress, copy);
    background_stop(&supervisor);
    copy->by_offset = NULL;
    if (rc == -ENOSPC || rc == -EDQUOT)
        return fail(rc, "the pool %s is full", copy->move->to);
    return rc < 0 ? fail_errno(rc, "its data cannot be copied") : 0;
}

static int execute_and_verify(struct copy *copy, const struct extents *extents)
{
    const struct migration *migration = copy->migration;
    if (has_other_holders(migration))
        copy->touched = true;
    int rc = execute(copy, extents);
    if (rc < 0)
        return rc;

    bool with_head = !copy->touched;
    rc = extents_verify(migration, extents, with_head, on_compared, copy->move);
    if (rc == -EILSEQ && with_head && (copy->touched || has_other_holders(migration)))
        rc = extents_verify(migration, extents, false, on_compared, copy->move);
    return rc;
}

int image_copy(struct move *move, const struct migration *migration, bool untouched,
               uint64_t *bytes)
{
    AUTO_EXTENTS struct extents extents = {0};
    AUTO_FREE char *id = NULL;
    int rc = image_find_id(migration->to, migration->name, &id);
    if (rc < 0)
        return rc;

    AUTO_FREE char *header = image_header_object(id);
    struct copy copy = {move, migration, .lock = PTHREAD_MUTEX_INITIALIZER, .header = header,
                        .touched = !untouched};
    rc = rados_watch2(migration->to, header, &copy.watch, on_header_notice, NULL, &copy);
    if (rc < 0)
        return fail_errno(rc, "it cannot be watched");

    rc = extents_read(migration, &extents);
    if (rc == 0)
        rc = execute_and_verify(&copy, &extents);
    rados_unwatch2(migration->to, copy.watch);
    rados_watch_flush(move->cluster->rados);
    *bytes = extents.bytes;
    return rc;
}
