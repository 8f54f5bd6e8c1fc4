/*
 * The switch. Writers are paused only once a round of copying their latest changes is quick,
 * because the pause holds one more such round. If they stay ahead, they are asked to slow down
 * until it is. A pause that runs out is harmless: the writers carry on in the old pool, and we try
 * again.
 */
#include "plugins/common/clock.h"
#include "plugins/rados-placement/move/move.h"

/* In seconds. */
#define QUICK_ROUND  0.15
#define FIRST_DELAY  0.002
#define REST_BETWEEN 0.25

enum {
    ROUNDS_BEFORE_SLOWING = 3,
    ROUNDS_MAX = 15,
    PAUSES_MAX = 20,
    /* What a try returns when it has not switched, and nothing is wrong. */
    TRY_AGAIN = 1,
};

/* Doubles the delay before each write. libtenantry caps it, and drops it if we die. */
static int slow_writers(struct move *move, double *delay)
{
    *delay = *delay > 0 ? *delay * (*delay < 1 ? 2 : 1) : FIRST_DELAY;
    json_auto_t *message = json_pack("{s:f}", "write_delay", *delay);
    return move_announce(move, message);
}

static int converge(struct move *move, double *delay)
{
    for (int round = 1; round <= ROUNDS_MAX; round++) {
        double start = clock_now();
        size_t count;
        int rc = objects_copy_noted(move, &count);
        if (rc == 0)
            rc = move_tick(move);
        if (rc < 0 || count == 0 || (count < BATCH_SIZE && clock_now() - start < QUICK_ROUND))
            return rc;
        if (round >= ROUNDS_BEFORE_SLOWING && (rc = slow_writers(move, delay)) < 0)
            return rc;
    }
    return 0;
}

/* A failure to copy is never a reason to try again: the notes that were taken for it are gone. */
static int switch_while_closed(struct move *move, struct gate_state *state)
{
    int rc = gate_announce(move->gate, NULL, 1, NULL);
    if (rc == -ETIMEDOUT)
        return TRY_AGAIN;
    for (size_t count = 1; rc == 0 && count > 0;) {
        struct gate_state present;
        rc = objects_copy_noted(move, &count);
        if (rc == 0 && count > 0)
            rc = gate_read(move->gate, &present);
        if (rc == 0 && count > 0 && present.revision != state->revision)
            return TRY_AGAIN;
    }
    if (rc < 0)
        return rc;
    if (move->unverified.count > 0)
        return TRY_AGAIN;
    state->closed = false;
    state->switched = move->journal->id;
    rc = gate_write(move->gate, state);
    return rc == -ECANCELED ? TRY_AGAIN : rc;
}

static int try_switch(struct move *move)
{
    struct gate_state state;
    int rc = gate_open(move->gate, &state);
    if (rc < 0)
        return rc;

    double start = clock_now();
    state.closed = true;
    rc = gate_write(move->gate, &state);
    if (rc == -ECANCELED)
        return TRY_AGAIN;
    if (rc == 0)
        rc = switch_while_closed(move, &state);
    if (rc != 0)
        gate_open(move->gate, &state);

    /* Past this, the writers have let themselves go on. */
    double pause = clock_now() - start;
    move_note_pause(move, pause < GATE_PAUSE_MAX ? pause : GATE_PAUSE_MAX);
    return rc;
}

/* A tenant that is switched into a full pool could no longer write. */
static int check_room(struct move *move)
{
    struct pool_room room;
    int rc = pool_room(move->cluster, move->to, &room);
    if (rc == 0 && (room.bytes == 0 || room.objects == 0))
        return fail(-ENOSPC, "the pool %s is full", move->to);
    return rc;
}

int cutover(struct move *move)
{
    double delay = 0;

    for (int attempt = 0; attempt < PAUSES_MAX; attempt++) {
        /* An application that has died is waited out now, and not while the others are paused. */
        int rc = attempt < 2 ? move_announce(move, NULL) : slow_writers(move, &delay);
        if (rc == 0)
            rc = check_room(move);
        if (rc == 0)
            rc = converge(move, &delay);
        if (rc < 0)
            return rc;

        rc = try_switch(move);
        if (rc != TRY_AGAIN)
            return rc;
        clock_sleep(REST_BETWEEN);
    }
    if (move->unverified.count > 0)
        return fail(-EAGAIN,
                    "a client that does not use libtenantry writes to %s faster than it can be "
                    "copied; stop that client",
                    map_next(&move->unverified, NULL)->key);
    return fail(-EAGAIN,
                "in %d pauses of %.2f s the tenant's last writes could not be finished and copied; "
                "try at a quieter time",
                PAUSES_MAX, GATE_PAUSE_MAX);
}
