/*
 * The journal of one move, and the right to work on it.
 *
 * The journal names its mover, who watches an object to show that it lives. A mover that does not
 * answer there is blocklisted before another takes over. So a takeover needs to wait for no lease,
 * and a mover that had only stalled can never wake up and overwrite the tenant's newer data.
 */
#pragma once

#include <stdatomic.h>

#include "plugins/common/ceph/tenants.h"

/* In order. Each may be run again from its start. */
enum move_state {
    MOVE_CHECKING,
    MOVE_COPYING,
    MOVE_CATCHING_UP,
    MOVE_SWITCHING,
    MOVE_DELETING,
    MOVE_IMAGES,
    MOVE_FINISHING,
    MOVE_UNDOING, /* instead of the rest, from a state before the switch */
};

const char *move_state_name(enum move_state state);

struct journal {
    /* What is stored. */
    uint64_t id;
    char *path;
    json_t *request; /* {"to", "from", "ranges", "images"} */
    enum move_state state;
    bool cancelled;
    struct layout before, after; /* from MOVE_COPYING on; both include the target pool */
    int64_t target_id;           /* Ceph's, of the pool in which the copies were last verified */
    json_t *image;               /* the one in hand: {"name", "from", "id", "verified"}, or NULL */
    uint64_t objects, images, bytes;
    double started;

    /* Set, on a librados thread, when someone asks this mover to make way for a cancellation. */
    atomic_bool displaced;

    struct cluster *cluster;
    struct catalog *book;
    rados_ioctx_t io; /* the catalog's pool */
    char *namespace;
    char *beacon; /* the object that the mover watches */
    uint64_t watch;
    bool owned;
};

/*
 * Becomes the mover of the tenant with this namespace. With a `request`, starts that move unless it
 * is the unfinished one; -EBUSY if another is. With none, -ENOENT unless there is a move. A live
 * mover gives -EBUSY too, unless `cancel` is set: then it is asked to make way.
 */
int journal_claim(struct cluster *cluster, const char *namespace, const char *path, json_t *request,
                  bool cancel, struct journal **journal);
int journal_save(struct journal *journal);
/* Watches the beacon anew if the watch has lapsed, lest this mover be taken for dead. */
void journal_keep_alive(struct journal *journal);
/* Removes the journal of a move that is over. */
int journal_finish(struct journal *journal);
/* Leaves an unfinished move to the next mover. Keeps this thread's last failure as it is. */
void journal_close(struct journal *journal);
DEFINE_AUTO(journal, journal_close)
