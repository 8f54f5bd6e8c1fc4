/* What librbd tells about an image that is open, if only for reading. */
#pragma once

#include <rbd/librbd.h>

#include "core/base/text.h"

/* Oldest first, and of every kind. `AUTO_SNAPSHOTS struct snapshots list = {0};` */
struct snapshots {
    rbd_snap_info_t *items;
    int count;
};

int snapshots_list(rbd_image_t image, struct snapshots *snapshots);
void snapshots_free(struct snapshots *snapshots);
#define AUTO_SNAPSHOTS CLEANUP(snapshots_free)

/* Appends the address behind each watch. A client that has the image open twice is there twice. */
int image_watchers(rbd_image_t image, struct strings *addresses);

/* Whether it is at either end of a migration: 1, 0 or an error. */
int image_in_migration(rbd_image_t image);
