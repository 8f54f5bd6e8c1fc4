/*
 * The upkeep of shards in the background, on a thread of its own. The request path names the
 * objects that need it. Those notes are kept in memory only: what a restart loses, and what expires
 * by itself, is found by the next sweep of everything. Debts are on the mirrors; see debts.h.
 */
#pragma once

#include "plugins/common/config.h"
#include "plugins/swift-proxy-shim/cluster/path.h"

struct keeper;

enum keep {
    KEEP_COLLECT = 1, /* it may have left orphans */
    KEEP_VERIFY = 2,  /* a read found a shard missing or damaged */
};

/* Keeps nothing of `config`. The other functions accept a NULL keeper. */
int keeper_load(const struct config *config, struct keeper **keeper);
/* Starts the thread. Stops that of `previous`, and takes over its notes. */
void keeper_start(struct keeper *keeper, struct keeper *previous);
/* Breaks off what it is doing, and waits for the thread. */
void keeper_free(struct keeper *keeper);

/* These two do not wait. */
void keeper_note(struct keeper *keeper, const struct path *path, enum keep what);
void keeper_note_debt(struct keeper *keeper);
