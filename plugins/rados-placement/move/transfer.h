/*
 * Copying and removing one RADOS object. This is the project's only C++, because librados's C
 * interface cannot make a faithful copy: it has no omap header, no paging through binary omap keys,
 * no mtime finer than a second, and no copy from OSD to OSD.
 *
 * Any number of threads may call these at once. They return a negative errno, and set no message.
 */
#pragma once

#include <rados/librados.h>
#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum transfer_outcome {
    TRANSFER_UNTOUCHED, /* nothing needed doing, or its turn never came */
    TRANSFER_COPIED,
    TRANSFER_GONE, /* the source does not exist, and the target no longer does */
    TRANSFER_REMOVED,
};

struct transfer {
    char *name;
    char *locator; /* "" for none */
    rados_ioctx_t from;
    bool recorded;    /* the ledger has it, so the target may */
    uint64_t version; /* of the source, as it was copied and verified; 0 if none was */
    uint64_t size;
    enum transfer_outcome outcome;
};

/* Asked before `bytes` are written. It may sleep, or refuse with an error that is passed on. */
typedef int transfer_permit(const struct transfer *object, uint64_t bytes, void *context);

/*
 * Makes the object in `to` what it is at its source: data, xattrs, omap with its header, and mtime.
 * Then reads it back; -EILSEQ if it differs. If the source was written meanwhile, so that there is
 * no telling, the outcome is TRANSFER_COPIED with version 0. -EEXIST if the object is not
 * `recorded`, and `to` has one of that name.
 */
int transfer_copy(struct transfer *object, rados_ioctx_t to, transfer_permit *permit,
                  void *context);
/* Sets the version to 0 if `to` has no copy, so that transfer_copy() makes one again. */
int transfer_check_copy(struct transfer *object, rados_ioctx_t to);
/* Removes the source, if and only if it is still the version that was verified. */
int transfer_remove_source(struct transfer *object);
/* Removes the copy. */
int transfer_remove_copy(struct transfer *object, rados_ioctx_t to);

#ifdef __cplusplus
}
#endif
