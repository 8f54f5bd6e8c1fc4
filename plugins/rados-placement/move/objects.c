/*
 * The plain RADOS objects of a move. Every pass is the same step on a different list of names:
 * enter them in the ledger, make each copy equal to its source, and record the version copied.
 */
#include "plugins/common/log.h"
#include "plugins/rados-placement/move/move.h"
#include "plugins/rados-placement/pools/listing.h"

enum {
    /* What a tiny object counts for against the rate limit, as it does on a disk. */
    PACED_BYTES_MIN = 4096
};

struct pass {
    struct move *move;
    rados_ioctx_t to;
    const char *pool; /* the one being listed */
    const struct layout *layout;
    bool paced;
    bool checks_copies;
    struct batch batch;
};

static bool is_moving(const struct move *move, const char *name)
{
    return !text_equal(layout_object_pool(&move->journal->before, name),
                       layout_object_pool(&move->journal->after, name));
}

static int find_sources(struct move *move, struct batch *batch)
{
    int rc = 0;
    for (size_t i = 0; rc == 0 && i < batch->count; i++) {
        struct transfer *object = &batch->objects[i];
        rc = move_pool(move, layout_object_pool(&move->journal->before, object->name),
                       &object->from);
    }
    return rc;
}

/* Ceph notices a full pool seconds late, and by then the pool's other tenants are blocked too. */
static int take_room(struct move *move, const struct transfer *object, uint64_t bytes)
{
    uint64_t more_bytes = bytes > object->size ? bytes - object->size : 0;
    uint64_t more_objects = !object->recorded;
    HOLD(&move->lock);

    if (more_bytes > move->room.bytes || more_objects > move->room.objects)
        return -ENOSPC;
    move->room.bytes -= more_bytes;
    move->room.objects -= more_objects;
    move->report->bytes += more_bytes;
    move->report->objects += more_objects;
    return 0;
}

static int permit(const struct transfer *object, uint64_t bytes, void *argument)
{
    struct pass *pass = argument;
    int rc = take_room(pass->move, object, bytes);
    if (rc < 0 || !pass->paced)
        return rc;
    return move_pace(pass->move, bytes > PACED_BYTES_MIN ? bytes : PACED_BYTES_MIN);
}

static int name_is_taken(const struct move *move, const char *name)
{
    return fail(-EEXIST,
                "%s already holds an object %s in namespace \"%s\", which was written there while "
                "the tenant lay elsewhere; copy it away or remove it first",
                move->to, name, layout_namespace(&move->journal->before, move->to));
}

static int copy_one(struct transfer *object, void *argument)
{
    struct pass *pass = argument;
    int rc = pass->checks_copies ? transfer_check_copy(object, pass->to) : 0;
    if (rc == 0)
        rc = transfer_copy(object, pass->to, permit, pass);

    if (rc == 0 || rc == -EALREADY)
        return 0;
    pass->move->failing = true;
    if (rc == -ENOSPC || rc == -EDQUOT)
        return fail(rc, "the pool %s is full", pass->move->to);
    if (rc == -EEXIST)
        return name_is_taken(pass->move, object->name);
    if (rc == -EILSEQ)
        return fail(rc, "the copy of %s differs from the original, which is untouched; scrub %s",
                    object->name, pass->move->to);
    /* The permit ran on this thread, and has left its own message. */
    return rc == -EINTR || rc == -ECANCELED ? rc : fail_errno(rc, "cannot copy %s", object->name);
}

static void note_unverified(struct map *unverified, const struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        const struct transfer *object = &batch->objects[i];
        if (object->outcome == TRANSFER_COPIED && object->version == 0)
            free(map_put(unverified, object->name, must_copy(object->locator)));
        else if (text_equal(map_get(unverified, object->name), object->locator))
            free(map_remove(unverified, object->name));
    }
}

/* The batch has been looked up in the ledger. What was done is recorded even if the rest fails. */
static int copy_batch(struct pass *pass, struct batch *batch)
{
    struct move *move = pass->move;
    journal_keep_alive(move->journal);
    int rc = move_pool(move, move->to, &pass->to);
    if (rc == 0)
        rc = find_sources(move, batch);
    if (rc == 0)
        rc = ledger_enter(&move->ledger, batch);
    if (rc < 0)
        return rc;

    int outcome = batch_run(batch, copy_one, pass);
    move->failing = false;
    note_unverified(&move->unverified, batch);
    rc = ledger_update(&move->ledger, batch);
    return rc < 0 ? rc : outcome;
}

/* Copies those of the listed objects that have no verified copy, and empties the batch. */
static int copy_listed(struct pass *pass)
{
    AUTO_BATCH struct batch wanted = {0};
    int rc = ledger_look_up(&pass->move->ledger, &pass->batch);

    for (size_t i = 0; rc == 0 && i < pass->batch.count; i++) {
        const struct transfer *object = &pass->batch.objects[i];
        if (object->version == 0)
            batch_add(&wanted, object->name, object->locator)->recorded = object->recorded;
    }
    batch_free(&pass->batch);
    if (rc == 0)
        rc = copy_batch(pass, &wanted);
    return rc < 0 ? rc : move_tick(pass->move);
}

static int collect(const struct listed *object, void *argument)
{
    struct pass *pass = argument;
    if (object->odd_name || !is_moving(pass->move, object->name) ||
        !text_equal(layout_object_pool(&pass->move->journal->before, object->name), pass->pool))
        return 0;
    int rc = listed_is_rbd(object);
    if (rc != 0)
        return rc < 0 ? rc : 0;

    batch_add(&pass->batch, object->name, object->locator);
    if (pass->batch.count < BATCH_SIZE)
        return 0;
    rc = copy_listed(pass);
    pass->move->report->fraction = object->fraction;
    return rc;
}

/* Whether any of the hash space goes from `pool`. */
static bool gives_objects(const struct move *move, const char *pool)
{
    return layout_share(&move->journal->after, pool) < layout_share(&move->journal->before, pool);
}

static int list_pool(struct pass *pass, const char *pool,
                     int (*each)(const struct listed *object, void *pass))
{
    rados_ioctx_t io;
    int rc = move_pool(pass->move, pool, &io);
    pass->pool = pool;
    return rc < 0 ? rc : list_objects(io, each, pass);
}

int objects_copy(struct move *move)
{
    const struct strings *pools = &move->journal->before.pools;
    struct pass pass = {.move = move, .paced = true};
    int rc = 0;

    for (size_t i = 0; rc == 0 && i < pools->count; i++)
        if (gives_objects(move, pools->items[i]))
            rc = list_pool(&pass, pools->items[i], collect);
    if (rc == 0)
        rc = copy_listed(&pass);
    batch_free(&pass.batch);
    return rc;
}

static int recopy_batch(struct batch *batch, double fraction, void *argument)
{
    struct pass *pass = argument;
    int rc = copy_batch(pass, batch);
    pass->move->report->fraction = fraction;
    return rc < 0 ? rc : move_tick(pass->move);
}

int objects_catch_up(struct move *move)
{
    struct pass pass = {.move = move, .paced = true, .checks_copies = move->resumed};
    move->journal->target_id = rados_pool_lookup(move->cluster->rados, move->to);
    int rc = ledger_walk(&move->ledger, recopy_batch, &pass);
    return rc < 0 ? rc : objects_copy(move);
}

/* Not held to the rate limit, or a writer that is faster than that could never be caught up with.
 */
int objects_copy_noted(struct move *move, size_t *count)
{
    AUTO_STRINGS struct strings names = {0};
    AUTO_BATCH struct batch batch = {0};
    int rc = gate_take_changes(move->gate, BATCH_SIZE, &names);

    *count = names.count;
    for (size_t i = 0; i < names.count; i++)
        if (*names.items[i] && is_moving(move, names.items[i]) &&
            !layout_is_rbd_object(names.items[i]))
            batch_add(&batch, names.items[i], "");
    MAP_FOREACH (entry, &move->unverified)
        if (!text_equal(entry->value, "") || !strings_contain(&names, entry->key))
            batch_add(&batch, entry->key, entry->value);
    if (rc == 0)
        rc = ledger_look_up(&move->ledger, &batch);
    return rc < 0 ? rc : copy_batch(&(struct pass){.move = move}, &batch);
}

static int delete_source(struct transfer *object, void *argument)
{
    (void)argument;
    int rc = transfer_remove_source(object);
    return rc < 0 ? fail_errno(rc, "cannot remove %s from its old pool", object->name) : 0;
}

static int delete_sources(struct batch *batch, double fraction, void *argument)
{
    struct move *move = argument;
    journal_keep_alive(move->journal);
    int rc = find_sources(move, batch);
    if (rc == 0)
        rc = batch_run(batch, delete_source, NULL);

    for (size_t i = 0; i < batch->count; i++) {
        if (batch->objects[i].outcome != TRANSFER_REMOVED)
            continue;
        move->journal->objects++;
        move->journal->bytes += batch->objects[i].size;
    }
    move->report->fraction = fraction;
    return rc < 0 ? rc : move_tick(move);
}

int objects_delete_sources(struct move *move)
{
    move->journal->objects = move->journal->bytes = 0;
    rados_wait_for_latest_osdmap(move->cluster->rados);
    if (rados_pool_lookup(move->cluster->rados, move->to) != move->journal->target_id) {
        log_warning("%s has been deleted with the copies, so the originals are kept", move->to);
        return 0;
    }
    return ledger_walk(&move->ledger, delete_sources, move);
}

static int delete_copy(struct transfer *object, void *to)
{
    int rc = transfer_remove_copy(object, to);
    return rc < 0 ? fail_errno(rc, "cannot remove the copy of %s", object->name) : 0;
}

static int delete_copies(struct batch *batch, double fraction, void *argument)
{
    struct move *move = argument;
    rados_ioctx_t to;
    journal_keep_alive(move->journal);
    int rc = move_pool(move, move->to, &to);
    if (rc == 0)
        rc = batch_run(batch, delete_copy, to);
    move->report->fraction = fraction;
    return rc < 0 ? rc : move_tick(move);
}

int objects_delete_copies(struct move *move)
{
    if (rados_pool_lookup(move->cluster->rados, move->to) == -ENOENT)
        return 0;
    return ledger_walk(&move->ledger, delete_copies, move);
}

/* 1 for a plain object that exists. One that is left only in snapshots is listed too. */
static int is_live_and_plain(const struct listed *object)
{
    int rc = listed_is_rbd(object);
    if (rc != 0)
        return rc < 0 ? rc : 0;
    return object->odd_name || *object->locator ||
           rados_stat(object->io, object->name, NULL, NULL) != -ENOENT;
}

static int refuse_overwrite(const struct listed *object, void *argument)
{
    const struct pass *pass = argument;
    int rc = is_moving(pass->move, object->name) ? is_live_and_plain(object) : 0;
    return rc <= 0 ? rc : name_is_taken(pass->move, object->name);
}

int objects_check_target(struct move *move)
{
    const struct journal *journal = move->journal;
    if (layout_share(&journal->after, move->to) <= layout_share(&journal->before, move->to))
        return 0;
    return list_pool(&(struct pass){.move = move}, move->to, refuse_overwrite);
}

static int report_stray(const struct listed *object, void *argument)
{
    const struct pass *pass = argument;
    const char *home = layout_object_pool(pass->layout, object->name);
    int rc = text_equal(home, pass->pool) ? 0 : is_live_and_plain(object);
    if (rc <= 0)
        return rc;

    AUTO_FREE char *reason =
        object->odd_name
            ? must_copy("its name has a NUL byte")
            : must_format("written here without libtenantry, too late to be copied to %s", home);
    move_leave(pass->move, pass->pool, object->name, false, reason);
    return 0;
}

int objects_report_strays(struct move *move, const struct layout *layout, const char *pool)
{
    return list_pool(&(struct pass){.move = move, .layout = layout}, pool, report_stray);
}
