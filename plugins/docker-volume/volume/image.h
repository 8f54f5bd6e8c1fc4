/* From a volume to its tenant and its RBD image, wherever placement has put them. */
#pragma once

#include "plugins/docker-volume/volume/record.h"
#include <tenantry.h>

DEFINE_AUTO(tenantry, tenantry_close)

/* Passes on the result of a call to libtenantry, with its message. */
#define from_library(call)                                                                         \
    __extension__({                                                                                \
        int library_code_ = (call);                                                                \
        library_code_ < 0 ? fail(library_code_, "%s", tenantry_error()) : library_code_;           \
    })

/* The tenant's path today. The caller frees it. -ENOENT if the tenant is gone. */
int volume_tenant_path(struct store *store, const struct volume *volume, char **path);
int volume_open_tenant(struct store *store, const struct volume *volume, tenantry_t **tenant);
/* Its pool, which lasts as long as `*tenant`, and its id, which the caller frees. */
int volume_find_image(struct store *store, const struct volume *volume, tenantry_t **tenant,
                      rados_ioctx_t *io, char **id);

/* A volume's image, open for a moment. While it is, placement leaves it where it is. */
struct image {
    tenantry_t *tenant;
    rados_ioctx_t io; /* the tenant handle's */
    char pool[256], namespace[256];
    rbd_image_t rbd;
    tenantry_image_t *held; /* NULL if it is open for reading only */
};

/* Fills a zeroed struct, which is to be closed whatever the result. -ENOENT if there is no image.
 */
int image_open(struct store *store, const struct volume *volume, bool writable,
               struct image *image);
void image_close(struct image *image);
#define AUTO_IMAGE CLEANUP(image_close)

/* Never shrinks it, even if another client has made it larger meanwhile. */
int image_grow(rbd_image_t image, uint64_t size);

/* The bytes in the image's own objects. Without fast-diff this asks about each object. */
int image_usage(rbd_image_t image, uint64_t *used);

/* Appends the names of the snapshots that users have made, oldest first. */
int image_snapshots(rbd_image_t image, struct strings *names);

/*
 * -EBUSY, with its address, if a client besides ours keeps the image open, such as a VM. Gives one
 * that only looks a few seconds to leave.
 */
int image_check_unshared(rbd_image_t image, const struct volume *volume);
/* -EBUSY while the image is on its way to another pool. */
int image_check_settled(rbd_image_t image, const struct volume *volume);

/* Mends the image's object map, if it has one. */
int image_rebuild_map(rbd_image_t image);
