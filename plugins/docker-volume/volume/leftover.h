/*
 * What a creation leaves when it is killed before it has recorded its image. An image of that name
 * may then be the creation's, or one that somebody has made since.
 */
#pragma once

#include "plugins/docker-volume/volume/image.h"

/* -ENOENT if the image has data or snapshots, and so cannot be the creation's. */
int leftover_check_blank(rbd_image_t image);

/* Frees the name of an image that never got its header. */
int leftover_remove_name(tenantry_t *tenant, const char *name);
