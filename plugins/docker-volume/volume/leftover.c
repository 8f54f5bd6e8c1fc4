/* librbd creates an image by entering its name in the directory first, and its header last. */
#include "plugins/docker-volume/volume/leftover.h"

#include "plugins/common/ceph/image_header.h"
#include "plugins/common/ceph/image_list.h"

int leftover_check_blank(rbd_image_t image)
{
    AUTO_STRINGS struct strings snapshots = {0};
    uint64_t used = 0;
    int rc = image_snapshots(image, &snapshots);
    if (rc == 0)
        rc = image_usage(image, &used);
    return rc == 0 && (used || snapshots.count) ? fail(-ENOENT, "the image is not ours") : rc;
}

static bool lacks_header(rados_ioctx_t io, const char *id)
{
    AUTO_FREE char *header = image_header_object(id);
    return *id && rados_stat(io, header, NULL, NULL) == -ENOENT;
}

static int remove_name_in(rados_ioctx_t io, void *name)
{
    AUTO_IMAGE_LIST struct image_list images = {0};
    int rc = image_list_read(io, &images);
    if (rc < 0)
        return rc;

    for (size_t i = 0; i < images.count; i++)
        if (text_equal(images.items[i].name, name) && lacks_header(io, images.items[i].id))
            rc = rbd_remove(io, name);
    return rc == -ENOENT ? 0 : rc;
}

int leftover_remove_name(tenantry_t *tenant, const char *name)
{
    int rc = tenantry_each_pool(tenant, remove_name_in, (void *)name);
    return rc < 0 ? fail_errno(rc, "cannot remove the half-made image %s", name) : 0;
}
