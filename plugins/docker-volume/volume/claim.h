/*
 * The sole right to write a volume, across all hosts.
 *
 * A claim has a connection to Ceph of its own, whose address stands in the volume's record. Whoever
 * takes the volume over blocklists that address first, so a holder that only seemed dead can never
 * write again, and the fence costs its host nothing else. Do all the volume's I/O through `store`.
 */
#pragma once

#include "plugins/docker-volume/volume/record.h"

struct claim {
    struct store *store;
    struct volume volume; /* as last stored */

    struct lease *lease;
    rados_ioctx_t io;
    char *object;
    uint64_t watch;
    char *address;
    bool recorded;
};

/*
 * Claims the volume with this name and id. -EBUSY, naming the holder, if that answers. If it does
 * not, waits for its lease to run out, and fences it.
 */
int claim_take(const struct config *config, const char *name, const char *id, struct claim **claim);
/* Call this every second or so. -ESHUTDOWN once another has taken over; other errors pass. */
int claim_keep(struct claim *claim);
/* Close the image first: from here on nobody would fence this connection. */
void claim_release(struct claim *claim);
DEFINE_AUTO(claim, claim_release)
