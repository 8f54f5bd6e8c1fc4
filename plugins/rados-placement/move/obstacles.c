/*
 * Ceph refuses some unsafe migrations by itself, but carries out others with damage at the edges:
 * it turns mirroring off, breaks locks, and re-parents clones under clients that have them open.
 */
#include "plugins/rados-placement/move/obstacles.h"

#include <string.h>

#include "plugins/common/ceph/cluster.h"
#include "plugins/common/ceph/open_image.h"
#include "plugins/rados-placement/protocol/stale_reads.h"

enum {
    NAMESPACE_MAX = 1024
};

int image_count_holders(rbd_image_t image)
{
    AUTO_STRINGS struct strings addresses = {0};
    int rc = image_watchers(image, &addresses);
    return rc < 0 ? rc : (int)addresses.count;
}

static int check_group_and_mirror(rbd_image_t image)
{
    rbd_group_info_t group;
    int rc = rbd_get_group(image, &group, sizeof group);
    if (rc < 0)
        return fail_errno(rc, "its group cannot be read");
    bool grouped = group.pool >= 0;
    rbd_group_info_cleanup(&group, sizeof group);
    if (grouped)
        return fail(-EBUSY, "it is in an RBD group");

    rbd_mirror_image_info_t mirror;
    rc = rbd_mirror_image_get_info(image, &mirror, sizeof mirror);
    if (rc < 0)
        return fail_errno(rc, "its mirroring state cannot be read");
    bool mirrored = mirror.state != RBD_MIRROR_IMAGE_DISABLED;
    rbd_mirror_image_get_info_cleanup(&mirror);
    return mirrored ? fail(-EBUSY, "it is mirrored to another cluster") : 0;
}

/* librbd's own exclusive lock is tagged "internal". Any other lock is somebody's claim. */
static int check_locks(rbd_image_t image)
{
    char tag[256], clients[1024], cookies[1024], addresses[1024];
    size_t sizes[] = {sizeof tag, sizeof clients, sizeof cookies, sizeof addresses};
    int exclusive;
    ssize_t count = rbd_list_lockers(image, &exclusive, tag, &sizes[0], clients, &sizes[1], cookies,
                                     &sizes[2], addresses, &sizes[3]);
    if (count < 0 && count != -ERANGE)
        return fail_errno((int)count, "its locks cannot be read");
    if (count == -ERANGE || (count > 0 && strcmp(tag, "internal") != 0))
        return fail(-EBUSY, "it is locked; see `rbd lock ls`");
    return 0;
}

static int check_snapshots(rbd_image_t image)
{
    AUTO_SNAPSHOTS struct snapshots snapshots = {0};
    int rc = snapshots_list(image, &snapshots);

    for (int i = 0; rc == 0 && i < snapshots.count; i++) {
        rbd_snap_namespace_type_t type;
        rc = rbd_snap_get_namespace_type(image, snapshots.items[i].id, &type);
        if (rc < 0)
            return fail_errno(rc, "its snapshots cannot be read");
        if (type == RBD_SNAP_NAMESPACE_TYPE_TRASH)
            return fail(-EBUSY, "it has a deleted snapshot that clones still need; flatten those");
        if (type != RBD_SNAP_NAMESPACE_TYPE_USER)
            return fail(-EBUSY, "it has snapshots that belong to a group or to mirroring");
    }
    return rc;
}

struct ends {
    char from[NAMESPACE_MAX], to[NAMESPACE_MAX]; /* namespaces */
};

/*
 * librbd crashes when it moves the parent of a format 1 clone in a namespace. A clone that has been
 * moved is of format 2, which is why clones go first.
 */
static int check_clone_format(rbd_image_t clone, const char *name)
{
    uint64_t features = 0;
    if (rbd_get_op_features(clone, &features) == 0 && features & RBD_OPERATION_FEATURE_CLONE_CHILD)
        return 0;
    return fail(-EXDEV, "its clone %s is of format 1, and must be moved first or flattened", name);
}

/*
 * librbd mishandles a clone that sees less of its parent than its oldest snapshot does, unless it
 * is simply smaller. Moving the clone cuts its snapshots off from the parent, and moving the parent
 * gives the clone that snapshot's view again. Leaves `image` set to some snapshot.
 */
static int check_overlaps(rbd_image_t image, const char *subject)
{
    AUTO_SNAPSHOTS struct snapshots snapshots = {0};
    uint64_t oldest = 0;
    int rc = snapshots_list(image, &snapshots);

    for (int i = 0; rc == 0 && i <= snapshots.count; i++) {
        uint64_t size = 0, overlap = 0;
        rc = i < snapshots.count ? rbd_snap_set_by_id(image, snapshots.items[i].id)
                                 : rbd_snap_set(image, NULL);
        if (rc == 0)
            rc = rbd_get_size(image, &size);
        if (rc == 0)
            rc = rbd_get_overlap(image, &overlap);
        if (i == 0)
            oldest = overlap;
        if (rc == 0 && overlap < oldest && overlap != size)
            return fail(-EBUSY,
                        "%s was flattened or shrunk after a snapshot, and Ceph would damage it; "
                        "remove its earlier snapshots",
                        subject);
    }
    return rc < 0 ? fail_errno(rc, "%s cannot be read", subject) : 0;
}

static int check_closed(const rbd_linked_image_spec_t *clone, rbd_image_t image, const void *unused)
{
    (void)unused;
    int rc = image_count_holders(image);
    return rc > 0 ? fail(-EBUSY, "its clone %s is open", clone->image_name) : rc;
}

static int check_clone(const rbd_linked_image_spec_t *clone, rbd_image_t image,
                       const void *argument)
{
    const struct ends *ends = argument;
    if (strcmp(clone->pool_namespace, ends->from) != 0 &&
        strcmp(clone->pool_namespace, ends->to) != 0)
        return fail(-EBUSY, "its clone %s/%s/%s is not the tenant's, and might lose access to it",
                    clone->pool_name, clone->pool_namespace, clone->image_name);

    int rc = check_closed(clone, image, NULL);
    if (rc == 0)
        rc = check_clone_format(image, clone->image_name);
    AUTO_FREE char *subject = must_format("its clone %s", clone->image_name);
    return rc < 0 ? rc : check_overlaps(image, subject);
}

/* Checks its clones, their clones, and so on. */
static int check_descendants(rados_ioctx_t io, rbd_image_t image,
                             int (*check)(const rbd_linked_image_spec_t *clone, rbd_image_t image,
                                          const void *context),
                             const void *context)
{
    AUTO_FREE rbd_linked_image_spec_t *clones = NULL;
    size_t count = 4;
    int rc;
    do {
        clones = must_resize(clones, count, sizeof *clones);
        rc = rbd_list_descendants(image, clones, &count);
    } while (rc == -ERANGE);
    if (rc < 0)
        return fail_errno(rc, "its clones cannot be listed");

    rc = 0;
    for (size_t i = 0; rc == 0 && i < count; i++) {
        AUTO_RELATIVE struct relative clone = {0};
        rc = relative_open(io, clones[i].pool_id, clones[i].pool_namespace, clones[i].image_id,
                           &clone);
        rc = rc < 0 ? fail_errno(rc, "its clone %s cannot be opened", clones[i].image_name)
                    : check(&clones[i], clone.image, context);
    }
    rbd_linked_image_spec_list_cleanup(clones, count);
    return rc;
}

int image_check_clones_closed(rados_ioctx_t io, const char *name)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    int rc = rbd_open_read_only(io, name, &image, NULL);
    if (rc < 0)
        return fail_errno(rc, "it cannot be opened");
    return check_descendants(io, image, check_closed, NULL);
}

static int check_ends(const struct migration *migration, struct ends *ends)
{
    AUTO_FREE char *namesake = NULL;
    int rc = image_find_id(migration->to, migration->name, &namesake);
    if (rc != -ENOENT)
        return rc < 0 ? rc : fail(-EEXIST, "the target pool has another image of that name");

    rc = image_is_migrating(migration->from, migration->source_id);
    if (rc != 0)
        return rc < 0 ? rc : fail(-EBUSY, "it is in an `rbd migration` that is not committed");
    if (rados_ioctx_get_namespace(migration->from, ends->from, sizeof ends->from) < 0 ||
        rados_ioctx_get_namespace(migration->to, ends->to, sizeof ends->to) < 0)
        return fail(-ENAMETOOLONG, "the name of its namespace is too long");
    return 0;
}

size_t image_count_descendants(rados_ioctx_t io, const char *name)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    rbd_linked_image_spec_t none;
    size_t count = 0;
    if (rbd_open_read_only(io, name, &image, NULL) == 0)
        rbd_list_descendants(image, &none, &count);
    return count;
}

int image_check_movable(const struct migration *migration, bool *is_open)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    struct ends ends;
    int rc = check_ends(migration, &ends);
    if (rc < 0)
        return rc;
    rc = rbd_open_by_id_read_only(migration->from, migration->source_id, &image, NULL);
    if (rc < 0)
        return fail_errno(rc, "it cannot be opened");

    int holders = image_count_holders(image);
    if (holders > 1)
        return fail(-EBUSY, "it is open in %d clients", holders);
    *is_open = holders == 1;

    rc = holders < 0 ? holders : check_group_and_mirror(image);
    if (rc == 0)
        rc = check_locks(image);
    if (rc == 0)
        rc = check_snapshots(image);
    if (rc == 0 && *is_open)
        rc = stale_reads_check_holder(image);
    if (rc == 0)
        rc = check_descendants(migration->from, image, check_clone, &ends);
    return rc < 0 ? rc : check_overlaps(image, "it");
}
