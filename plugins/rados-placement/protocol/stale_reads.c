#include "plugins/rados-placement/protocol/stale_reads.h"

#include "plugins/common/ceph/open_image.h"
#include "plugins/rados-placement/protocol/migration.h"

static int count_snapshots(rbd_image_t image)
{
    AUTO_SNAPSHOTS struct snapshots snapshots = {0};
    int rc = snapshots_list(image, &snapshots);
    return rc < 0 ? rc : snapshots.count;
}

int stale_reads_check_holder(rbd_image_t image)
{
    int count = count_snapshots(image);
    if (count <= 0)
        return count;
    return fail(-EBUSY, "it is open and has snapshots, and Ceph would give it their old data while "
                        "it is copied; close it, or remove them");
}

/* The snapshots of the image's source, if it is still to be copied from one; otherwise 0. */
static int count_uncopied_snapshots(rados_ioctx_t io, const char *name)
{
    AUTO_RELATIVE struct relative source = {0};
    rbd_image_migration_status_t status;
    int rc = rbd_migration_status(io, name, &status, sizeof status);
    if (rc == 0) {
        if (status.state != RBD_IMAGE_MIGRATION_STATE_EXECUTED)
            rc = relative_open(io, status.source_pool_id, status.source_pool_namespace,
                               status.source_image_id, &source);
        rbd_migration_status_cleanup(&status);
    }
    if (rc == -ENOENT || rc == -EINVAL)
        return 0; /* it has just been committed */
    return rc < 0 || !source.image ? rc : count_snapshots(source.image);
}

static int check_copied(rados_ioctx_t io, const char *name, rbd_image_t image)
{
    int rc = image_in_migration(image);
    if (rc > 0)
        rc = count_uncopied_snapshots(io, name);
    if (rc < 0)
        return fail_errno(rc, "cannot tell whether the image %s is being moved", name);
    if (rc == 0)
        return 0;
    return fail(-EBUSY,
                "the image %s is being moved, and has snapshots, so it cannot be read until it is "
                "copied; try again then, and resume the move if it has stopped",
                name);
}

static int check_at_rest(const char *name, rbd_image_t parent)
{
    int rc = image_in_migration(parent);
    if (rc <= 0)
        return rc < 0 ? fail_context(rc, "the image %s", name) : 0;
    return fail(-EBUSY,
                "the image %s is being moved, so its clones cannot be read until its migration is "
                "committed; resume the move if it has stopped",
                name);
}

/* Opens `parent`, if there is one. */
static int check_parent(rados_ioctx_t io, rbd_image_t clone, struct relative *parent)
{
    rbd_linked_image_spec_t spec;
    rbd_snap_spec_t snapshot;
    int rc = rbd_get_parent(clone, &spec, &snapshot);
    if (rc < 0)
        return rc == -ENOENT ? 0 : fail_errno(rc, "cannot find the parent of an image");

    rc = relative_open(io, spec.pool_id, spec.pool_namespace, spec.image_id, parent);
    if (rc < 0)
        rc = fail_errno(rc, "cannot open the parent image %s", spec.image_name);
    else
        rc = check_at_rest(spec.image_name, parent->image);
    rbd_linked_image_spec_cleanup(&spec);
    rbd_snap_spec_cleanup(&snapshot);
    return rc;
}

int stale_reads_check_image(rados_ioctx_t io, const char *name, rbd_image_t image)
{
    AUTO_RELATIVE struct relative ancestor = {0};
    int rc = check_copied(io, name, image);

    for (; rc == 0 && image; image = ancestor.image) {
        struct relative parent = {0};
        rc = check_parent(io, image, &parent);
        relative_close(&ancestor);
        ancestor = parent;
    }
    return rc;
}

int stale_reads_check_origin(rados_ioctx_t io, const char *name)
{
    AUTO_IMAGE rbd_image_t image = NULL;
    int rc = rbd_open_read_only(io, name, &image, NULL);
    if (rc < 0)
        return fail_errno(rc, "cannot open the image %s", name);
    rc = check_at_rest(name, image);
    return rc < 0 ? rc : stale_reads_check_image(io, name, image);
}
