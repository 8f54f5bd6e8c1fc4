/*
 * librbd copies an image in the order of its objects and reports each, so sleeping in that report
 * limits the rate. It cannot limit an image that is open for writing: Ceph has its holder do the
 * work.
 */
#include "plugins/rados-placement/move/image_copy.h"

#include "plugins/rados-placement/move/extents.h"
#include "plugins/rados-placement/move/obstacles.h"

struct copy {
    struct move *move;
    const struct migration *migration;
    uint64_t object_size;
    struct extent *by_offset;
    size_t count, next;
    pthread_mutex_t lock; /* librbd reports from several threads */
    int stop;

    char *header;
    atomic_bool touched;
};

static int by_offset(const void *a, const void *b)
{
    uint64_t left = ((const struct extent *)a)->offset, right = ((const struct extent *)b)->offset;
    return (left > right) - (left < right);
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
    copy->move->report->bytes += bytes;
    copy->move->report->fraction = copy->count ? (double)copy->next / (double)copy->count : 1;
    if (copy->stop == 0)
        copy->stop = move_pace(copy->move, copy->touched ? 0 : bytes);
    return copy->stop;
}

static int on_compared(double fraction, void *argument)
{
    struct move *move = argument;
    move->report->fraction = fraction;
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
    rbd_image_migration_status_t status;
    int rc = rbd_migration_status(migration->to, migration->name, &status, sizeof status);
    if (rc < 0)
        return fail_errno(rc, "the state of its migration cannot be read");
    bool executed = status.state == RBD_IMAGE_MIGRATION_STATE_EXECUTED;
    rbd_migration_status_cleanup(&status);
    if (executed)
        return 0;

    AUTO_FREE struct extent *sorted = must_alloc(extents->count, sizeof *sorted);
    for (size_t i = 0; i < extents->count; i++)
        sorted[i] = extents->items[i];
    qsort(sorted, extents->count, sizeof *sorted, by_offset);
    copy->by_offset = sorted;
    copy->count = extents->count;
    copy->object_size = extents->object_size;

    rc = rbd_migration_execute_with_progress(migration->to, migration->name, on_progress, copy);
    copy->by_offset = NULL;
    if (rc < 0 && copy->stop < 0)
        return move_tick(copy->move) < 0 ? copy->stop : fail(-EINTR, "interrupted");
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
    uint64_t watch;
    rc = rados_watch2(migration->to, header, &watch, on_header_notice, NULL, &copy);
    if (rc < 0)
        return fail_errno(rc, "it cannot be watched");

    rc = extents_read(migration, &extents);
    if (rc == 0)
        rc = execute_and_verify(&copy, &extents);
    rados_unwatch2(migration->to, watch);
    rados_watch_flush(move->cluster->rados);
    *bytes = extents.bytes;
    return rc;
}
