/* The source of a migration is frozen, and can be read by its id until the commit removes it. */
#include "plugins/rados-placement/move/extents.h"

#include <inttypes.h>
#include <string.h>

enum {
    READ_BYTES = 4 << 20
};

struct reading {
    struct extents *extents;
    int snapshot;
};

static int add_extent(uint64_t offset, size_t length, int exists, void *argument)
{
    const struct reading *reading = argument;
    struct extents *extents = reading->extents;
    *APPEND(extents->items, extents->count, extents->capacity) =
        (struct extent){offset, length, reading->snapshot, exists};
    extents->bytes += exists ? length : 0;
    return 0;
}

static const char *snapshot_name(const struct extents *extents, int snapshot)
{
    return snapshot >= 0 && snapshot < extents->snapshots.count
               ? extents->snapshots.items[snapshot].name
               : NULL;
}

int extents_read(const struct migration *migration, struct extents *extents)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    int rc = rbd_open_by_id_read_only(migration->from, migration->source_id, &image, NULL);
    if (rc == 0)
        rc = snapshots_list(image, &extents->snapshots);

    for (int snapshot = 0; rc == 0 && snapshot <= extents->snapshots.count; snapshot++) {
        rbd_image_info_t info;
        rc = rbd_snap_set(image, snapshot_name(extents, snapshot));
        if (rc == 0)
            rc = rbd_stat(image, &info, sizeof info);
        if (rc != 0)
            break;
        extents->object_size = info.obj_size;
        rc = rbd_diff_iterate2(image, snapshot_name(extents, snapshot - 1), 0, info.size, false,
                               true, add_extent, &(struct reading){extents, snapshot});
    }
    return rc < 0 ? fail_errno(rc, "its data cannot be listed") : 0;
}

void extents_free(struct extents *extents)
{
    snapshots_free(&extents->snapshots);
    free(extents->items);
    *extents = (struct extents){0};
}

struct comparison {
    rbd_image_t source, target;
    char *expected, *found;
};

static int compare(const struct comparison *pair, const struct extent *extent)
{
    for (uint64_t done = 0; done < extent->length; done += READ_BYTES) {
        size_t length = extent->length - done < READ_BYTES ? extent->length - done : READ_BYTES;
        ssize_t expected = rbd_read(pair->source, extent->offset + done, length, pair->expected);
        ssize_t found = rbd_read(pair->target, extent->offset + done, length, pair->found);
        if (expected < 0 || found < 0)
            return (int)(expected < 0 ? expected : found);
        if (expected != found || memcmp(pair->expected, pair->found, (size_t)expected) != 0)
            return fail(-EILSEQ, "its copy differs near byte %" PRIu64, extent->offset + done);
    }
    return 0;
}

static int select_snapshot(const struct comparison *pair, const char *name)
{
    uint64_t expected = 0, found = 0;
    int rc = rbd_snap_set(pair->source, name);
    if (rc == 0)
        rc = rbd_snap_set(pair->target, name);
    if (rc == 0)
        rc = rbd_get_size(pair->source, &expected);
    if (rc == 0)
        rc = rbd_get_size(pair->target, &found);
    if (rc == -ENOENT)
        return fail(-EILSEQ, "its copy lacks the snapshot %s", name);
    return rc == 0 && expected != found ? fail(-EILSEQ, "its copy has another size") : rc;
}

int extents_verify(const struct migration *migration, const struct extents *extents, bool with_head,
                   int (*tick)(double fraction, void *context), void *context)
{
    AUTO_IMAGE rbd_image_t source = NULL;
    AUTO_IMAGE rbd_image_t target = NULL;
    AUTO_FREE char *expected = must_alloc(READ_BYTES, 1);
    AUTO_FREE char *found = must_alloc(READ_BYTES, 1);
    int rc = rbd_open_by_id_read_only(migration->from, migration->source_id, &source, NULL);
    if (rc == 0)
        rc = rbd_open_read_only(migration->to, migration->name, &target, NULL);

    const struct comparison pair = {source, target, expected, found};
    size_t next = 0;
    for (int snapshot = 0; rc == 0 && snapshot < extents->snapshots.count + with_head; snapshot++) {
        rc = select_snapshot(&pair, snapshot_name(extents, snapshot));
        for (; rc == 0 && next < extents->count && extents->items[next].snapshot == snapshot;
             next++) {
            int stop = tick((double)next / (double)extents->count, context);
            if (stop < 0)
                return stop;
            rc = compare(&pair, &extents->items[next]);
        }
    }
    return rc < 0 && rc != -EILSEQ ? fail_errno(rc, "its copy cannot be read back") : rc;
}
