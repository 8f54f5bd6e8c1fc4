/*
 * librbd migrates an object that has changed between snapshots in several writes, the oldest
 * version first, and a read that falls between them gets that old version without any error. After
 * a crash it does so until the migration is resumed. So an image whose source has snapshots must
 * not be read before it is copied. Snapshots taken after the handover do no harm.
 *
 * A clone never hears of changes to its parent. Opened during the parent's migration, it goes on
 * reading the source, and gets zeros once that is removed.
 */
#pragma once

#include <rbd/librbd.h>

/* -EBUSY, with the reason as "it ...", if the image could not be read during its migration. */
int stale_reads_check_holder(rbd_image_t image);
/* -EBUSY if this open image may read wrong data, for either reason. */
int stale_reads_check_image(rados_ioctx_t io, const char *name, rbd_image_t image);
/* The same for a clone that would be made of this image now. */
int stale_reads_check_origin(rados_ioctx_t io, const char *name);
