/*
 * What librbd's live migration lacks: a way back from a process that was killed in the middle of
 * rbd_migration_prepare() or rbd_migration_commit(). Each takes many steps, and after some of them
 * the image is in the trash where no `rbd` command will restore, open or abort it.
 */
#pragma once

#include <rbd/librbd.h>

#include "plugins/common/ceph/image_header.h"

/* One image on its way between two pools. */
struct migration {
    const char *name;
    const char *source_id;
    rados_ioctx_t from;
    rados_ioctx_t to;
};

/* Whether the image with this id is at either end of a migration: 1, 0 or an error. */
int image_is_migrating(rados_ioctx_t io, const char *id);
/* Whether the source is in the trash on account of a migration: 1, 0 or an error. */
int migration_source_in_trash(const struct migration *migration);

/*
 * After a prepare that failed or was killed, leaves the image either wholly prepared or as it was.
 * Nobody else may be preparing it. -EBUSY until the watches of a killed process have lapsed.
 */
int migration_mend_prepare(const struct migration *migration);
/* The name that the target has now, which the caller frees; NULL if the source no longer says. */
int migration_find_target(const struct migration *migration, char **name);
/* Whether all the data has reached the target: 1, 0 or an error. `from` is not used. */
int migration_is_copied(const struct migration *migration);
/* Whether the target still refers to the source: 1, 0 or an error. `from` is not used. */
int migration_is_tied(const struct migration *migration);
/*
 * The first step of a commit, for the image's holder to take with the image closed: librbd fails
 * the I/O of a client that happens to be reloading the header just then. `from` is not used.
 */
int migration_untie(const struct migration *migration);
/* Commits a migration whose copy has been verified, or finishes a commit that was cut short. */
int migration_commit(const struct migration *migration);

/* `AUTO_IMAGE rbd_image_t image = NULL;` */
#define AUTO_IMAGE CLEANUP(image_at_scope_end)
static inline void image_at_scope_end(rbd_image_t *image)
{
    if (*image)
        rbd_close(*image);
}

/* A parent, clone or source, opened for reading. `AUTO_RELATIVE struct relative parent = {0};` */
struct relative {
    rados_ioctx_t io;
    rbd_image_t image;
};

/* `beside` is any I/O context of the cluster. */
int relative_open(rados_ioctx_t beside, int64_t pool, const char *namespace, const char *id,
                  struct relative *relative);
void relative_close(struct relative *relative);
#define AUTO_RELATIVE CLEANUP(relative_close)
