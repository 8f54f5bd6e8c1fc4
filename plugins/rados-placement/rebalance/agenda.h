/*
 * The rebalance under way, in the catalog: that there is one, and the moves that it has yet to
 * make. So an interrupted one is finished as planned, even though its pool is below RF by now, and
 * one process can cancel another's. Calls that need a rebalance fail with -ECANCELED if there is
 * none.
 */
#pragma once

#include "plugins/common/ceph/catalog.h"

int agenda_open(struct cluster *cluster, struct catalog **agenda);

/* Records that a rebalance is under way, unless one is. */
int agenda_begin(struct catalog *agenda);
/* Adds an array of moves, as plan_moves() gives them, to an agenda that has none left. */
int agenda_fill(struct catalog *agenda, const json_t *moves);
/* The moves that are left, in order: an object from key to move. Empty if there is no rebalance. */
int agenda_moves(struct catalog *agenda, json_t **moves);
/* Whether the move with this key is still wanted: 0, or -ECANCELED. */
int agenda_check(struct catalog *agenda, const char *key);
int agenda_tick_off(struct catalog *agenda, const char *key);
/* Ends the rebalance and forgets its moves. `*existed` tells whether there was one. */
int agenda_end(struct catalog *agenda, bool *existed);
