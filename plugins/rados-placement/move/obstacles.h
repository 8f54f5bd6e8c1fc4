/* Whether an image can be moved safely, decided before anything is done to it. */
#pragma once

#include "plugins/rados-placement/protocol/migration.h"

struct image_facts {
    bool is_open;
    int snapshots;
};

/* 0 if it can, as far as can be seen. Otherwise the failure's message is the reason, as "it ...".
 */
int image_check_movable(const struct migration *migration, struct image_facts *facts);
/* The number of clients that have the image open for writing, or an error. */
int image_count_holders(rbd_image_t image);
/* Its clones, their clones, and so on; 0 if that cannot be told. Move those with fewest first. */
size_t image_count_descendants(rados_ioctx_t io, const char *name);
