/*
 * The ledger is the omap of SHARDS objects, which keeps each below Ceph's warning of 200,000 keys
 * up to three million objects. A key is "LENGTH:" and then the locator, of that length, and the
 * name. A value is the version and the size, as two little-endian 64-bit numbers.
 */
#include "plugins/rados-placement/move/ledger.h"

#include <endian.h>
#include <inttypes.h>
#include <string.h>

#include "core/base/map.h"
#include "plugins/common/ceph/cluster.h"
#include "plugins/common/ceph/layout.h"

enum {
    SHARDS = 16
};

struct entry {
    uint64_t version, size;
};

static char *shard_name(const struct ledger *ledger, unsigned shard)
{
    return must_format("ledger.%" PRIu64 ".%u", ledger->move, shard);
}

static unsigned shard_of(const struct transfer *object)
{
    return layout_hash(object->name) % SHARDS;
}

static char *key_of(const struct transfer *object)
{
    return must_format("%zu:%s%s", strlen(object->locator), object->locator, object->name);
}

static int ledger_failure(int rc)
{
    return rc < 0 ? fail_errno(rc, "cannot keep the ledger of the move") : 0;
}

static int read_entry(const char *value, size_t length, struct transfer *object)
{
    struct entry entry;
    if (length != sizeof entry)
        return -EBADMSG;
    memcpy(&entry, value, sizeof entry);
    object->recorded = true;
    object->version = le64toh(entry.version);
    object->size = le64toh(entry.size);
    return 0;
}

/* The operations of one batch on all the shards, which run at the same time. */
struct round {
    rados_completion_t completions[SHARDS];
    int error;
};

static rados_completion_t round_add(struct round *round, unsigned shard)
{
    if (rados_aio_create_completion2(NULL, NULL, &round->completions[shard]) < 0)
        abort();
    return round->completions[shard];
}

static void round_check_start(struct round *round, unsigned shard, int rc)
{
    if (rc == 0)
        return;
    rados_aio_release(TAKE(round->completions[shard]));
    round->error = rc;
}

/* A shard that does not exist is an empty one. */
static int round_finish(struct round *round)
{
    for (unsigned shard = 0; shard < SHARDS; shard++) {
        rados_completion_t completion = round->completions[shard];
        if (!completion)
            continue;
        rados_aio_wait_for_complete(completion);
        int rc = rados_aio_get_return_value(completion);
        rados_aio_release(completion);
        if (rc < 0 && rc != -ENOENT)
            round->error = rc;
    }
    return round->error;
}

int ledger_look_up(const struct ledger *ledger, struct batch *batch)
{
    struct map by_key = {0};
    struct strings keys[SHARDS] = {0};
    rados_omap_iter_t found[SHARDS] = {0};
    rados_read_op_t ops[SHARDS] = {0};
    struct round round = {0};

    for (size_t i = 0; i < batch->count; i++) {
        AUTO_FREE char *key = key_of(&batch->objects[i]);
        map_put(&by_key, key, &batch->objects[i]);
        strings_add(&keys[shard_of(&batch->objects[i])], key);
    }
    for (unsigned shard = 0; shard < SHARDS; shard++) {
        if (keys[shard].count == 0)
            continue;
        AUTO_FREE char *name = shard_name(ledger, shard);
        ops[shard] = rados_create_read_op();
        rados_read_op_omap_get_vals_by_keys(ops[shard], (const char *const *)keys[shard].items,
                                            keys[shard].count, &found[shard], NULL);
        round_check_start(
            &round, shard,
            rados_aio_read_op_operate(ops[shard], ledger->io, round_add(&round, shard), name, 0));
    }

    int rc = round_finish(&round);
    for (unsigned shard = 0; shard < SHARDS; shard++) {
        char *key, *value;
        size_t length;
        if (!ops[shard])
            continue;
        while (rc == 0 && rados_omap_get_next(found[shard], &key, &value, &length) == 0 && key)
            rc = read_entry(value, length, map_get(&by_key, key));
        rados_omap_get_end(found[shard]);
        rados_release_read_op(ops[shard]);
        strings_free(&keys[shard]);
    }
    map_free(&by_key, NULL);
    return ledger_failure(rc);
}

/* The changes that a batch makes to one shard. */
struct changes {
    struct strings puts, removals;
    struct buffer entries;
};

static void put(struct changes *changes, const struct transfer *object, struct entry entry)
{
    AUTO_FREE char *key = key_of(object);
    entry = (struct entry){htole64(entry.version), htole64(entry.size)};
    strings_add(&changes->puts, key);
    buffer_add(&changes->entries, &entry, sizeof entry);
}

static void add_to_op(rados_write_op_t op, const struct changes *changes)
{
    size_t count = changes->puts.count;
    AUTO_FREE const char **values = must_alloc(count, sizeof *values);
    AUTO_FREE size_t *lengths = must_alloc(count, sizeof *lengths);

    for (size_t i = 0; i < count; i++) {
        values[i] = changes->entries.data + i * sizeof(struct entry);
        lengths[i] = sizeof(struct entry);
    }
    rados_write_op_create(op, LIBRADOS_CREATE_IDEMPOTENT, NULL);
    if (count > 0)
        rados_write_op_omap_set(op, (const char *const *)changes->puts.items, values, lengths,
                                count);
    if (changes->removals.count > 0)
        rados_write_op_omap_rm_keys(op, (const char *const *)changes->removals.items,
                                    changes->removals.count);
}

/* Writes the changes, and frees them. */
static int apply(const struct ledger *ledger, struct changes changes[SHARDS])
{
    struct round round = {0};

    for (unsigned shard = 0; shard < SHARDS; shard++) {
        if (changes[shard].puts.count + changes[shard].removals.count == 0)
            continue;
        AUTO_FREE char *name = shard_name(ledger, shard);
        AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
        add_to_op(op, &changes[shard]);
        round_check_start(
            &round, shard,
            rados_aio_write_op_operate(op, ledger->io, round_add(&round, shard), name, NULL, 0));
        strings_free(&changes[shard].puts);
        strings_free(&changes[shard].removals);
        buffer_free(&changes[shard].entries);
    }
    round_finish(&round);
    return ledger_failure(round.error);
}

int ledger_enter(const struct ledger *ledger, const struct batch *batch)
{
    struct changes changes[SHARDS] = {0};
    for (size_t i = 0; i < batch->count; i++)
        if (!batch->objects[i].recorded)
            put(&changes[shard_of(&batch->objects[i])], &batch->objects[i], (struct entry){0});
    return apply(ledger, changes);
}

int ledger_update(const struct ledger *ledger, const struct batch *batch)
{
    struct changes changes[SHARDS] = {0};
    for (size_t i = 0; i < batch->count; i++) {
        const struct transfer *object = &batch->objects[i];
        if (object->outcome == TRANSFER_COPIED) {
            put(&changes[shard_of(object)], object, (struct entry){object->version, object->size});
        } else if (object->outcome == TRANSFER_GONE || !object->recorded) {
            AUTO_FREE char *key = key_of(object);
            strings_add(&changes[shard_of(object)].removals, key);
        }
    }
    return apply(ledger, changes);
}

static int add_from_key(struct batch *batch, const char *key, const char *value, size_t length)
{
    char *rest;
    unsigned long locator_length = strtoul(key, &rest, 10);
    if (*rest++ != ':' || locator_length > strlen(rest))
        return -EBADMSG;
    AUTO_FREE char *locator = must_copy_bytes(rest, locator_length);
    return read_entry(value, length, batch_add(batch, rest + locator_length, locator));
}

/* Appends the entries that follow the key `after`, and advances that. */
static int read_page(const struct ledger *ledger, unsigned shard, struct buffer *after,
                     unsigned char *more, struct batch *batch)
{
    AUTO_FREE char *name = shard_name(ledger, shard);
    AUTO_READ_OP rados_read_op_t op = rados_create_read_op();
    rados_omap_iter_t entries;
    char *key, *value;
    size_t length;

    *more = false;
    rados_read_op_omap_get_vals2(op, buffer_text(after), "", BATCH_SIZE, &entries, more, NULL);
    int rc = rados_read_op_operate(op, ledger->io, name, 0);
    while (rc == 0 && rados_omap_get_next(entries, &key, &value, &length) == 0 && key) {
        rc = add_from_key(batch, key, value, length);
        buffer_truncate(after, 0);
        buffer_add_text(after, key);
    }
    rados_omap_get_end(entries);
    return rc == -ENOENT ? 0 : ledger_failure(rc);
}

int ledger_walk(const struct ledger *ledger,
                int (*each)(struct batch *batch, double fraction, void *context), void *context)
{
    AUTO_BATCH struct batch batch = {0};
    int rc = 0;

    for (unsigned shard = 0; rc == 0 && shard < SHARDS; shard++) {
        AUTO_BUFFER struct buffer after = {0};
        for (unsigned char more = true; rc == 0 && more;) {
            rc = read_page(ledger, shard, &after, &more, &batch);
            if (rc < 0 || batch.count < BATCH_SIZE)
                continue;
            rc = each(&batch, (double)shard / SHARDS, context);
            batch_free(&batch);
        }
    }
    return rc == 0 && batch.count > 0 ? each(&batch, 1, context) : rc;
}

int ledger_remove(const struct ledger *ledger)
{
    struct round round = {0};
    for (unsigned shard = 0; shard < SHARDS; shard++) {
        AUTO_FREE char *name = shard_name(ledger, shard);
        round_check_start(&round, shard,
                          rados_aio_remove(ledger->io, name, round_add(&round, shard)));
    }
    return ledger_failure(round_finish(&round));
}
