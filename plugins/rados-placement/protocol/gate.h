/*
 * The gate: where a mover and a tenant's applications meet. Unlike the route, the tenant's key may
 * change it, so nothing in it is trusted to name another tenant's data.
 *
 * Every libtenantry handle watches the gate. To switch pools the mover closes it, waits until each
 * handle has acknowledged with no I/O in flight, and then marks the move as switched, by
 * compare-and-swap. A handle that has waited too long opens the gate again by itself, which makes
 * that swap fail. So the pause is bounded whatever becomes of the mover.
 */
#pragma once

#include "plugins/common/ceph/catalog.h"

/* The objects that the tenant's key may write all start with GATE_OBJECT. */
#define GATE_OBJECT   "gate"
#define GATE_CHANGES  "gate.changes"
#define GATE_HANDOVER "gate.handover"

/* How long a handle lets the gate hold its I/O, in seconds. */
#define GATE_PAUSE_MAX 0.75

struct gate {
    struct cluster *cluster;
    char *namespace;
    struct catalog *book;
    rados_ioctx_t io;
};

struct gate_state {
    bool closed;
    uint64_t switched; /* the last move that switched, or 0 */
    uint64_t revision;
};

int gate_attach(struct cluster *cluster, const char *namespace, struct gate **gate);
void gate_detach(struct gate *gate);
DEFINE_AUTO(gate, gate_detach)

int gate_read(struct gate *gate, struct gate_state *state);
/* Stores `state` and advances its revision. -ECANCELED if the gate has changed since it was read.
 */
int gate_write(struct gate *gate, struct gate_state *state);
/* Makes sure that the gate exists and is open, and gives its state. */
int gate_open(struct gate *gate, struct gate_state *state);

/*
 * Sends `message`, or NULL, to every handle. Each reads the gate and the route before it answers.
 * -ETIMEDOUT unless all answer. Those answers that say something are appended to the array
 * `answers`, which may be NULL.
 */
int gate_announce(struct gate *gate, const json_t *message, unsigned seconds, json_t *answers);

/* Notes that `object` has been written. Handles call it between a write and its acknowledgement. */
int gate_note_change(struct gate *gate, const char *object);
/* Takes up to `most` noted names. An object that is read afterwards has the noted write. */
int gate_take_changes(struct gate *gate, size_t most, struct strings *objects);

/* Notifies the watchers of any object, and sorts them into those that answered and the silent. */
struct replies {
    char *buffer;
    struct notify_ack_t *answers;
    size_t answer_count;
    struct notify_timeout_t *silent;
    size_t silent_count;
};

int notify_watchers(rados_ioctx_t io, const char *object, const char *message, unsigned seconds,
                    struct replies *replies);
void replies_free(struct replies *replies);

/* `AUTO_REPLIES struct replies replies = {0};` */
#define AUTO_REPLIES CLEANUP(replies_free)
