/* Whether an image can be moved safely, decided before anything is done to it. */
#pragma once

#include "plugins/rados-placement/protocol/migration.h"

/* 0 if it can, as far as can be seen. Otherwise the failure gives the reason, as "it ...". */
int image_check_movable(const struct migration *migration, bool *is_open);
/* -EBUSY if a clone is open. It would go on reading the source of a migration, and get zeros. */
int image_check_clones_closed(rados_ioctx_t io, const char *name);
/* The number of clients that have the image open for writing, or an error. */
int image_count_holders(rbd_image_t image);
/* Its clones, their clones, and so on; 0 if that cannot be told. Move those with fewest first. */
size_t image_count_descendants(rados_ioctx_t io, const char *name);
