/* The daemon's thread for sweeps; see act/sweep.h. */
#pragma once

#include "plugins/rbd-qos/roster.h"

struct sweeper;

/* It reads `roster` only while it holds `lock`. Do not hold that when calling what follows. */
struct sweeper *sweeper_start(struct cluster *cluster, struct notices *notices,
                              const struct roster *roster, pthread_mutex_t *lock);
/* Cuts short a sweep that is under way. If `sweep_once_more`, then makes a last one. */
int sweeper_stop(struct sweeper *sweeper, bool sweep_once_more);

/* Asks for a sweep that begins after now; they are spaced out, however often this is called. */
void sweeper_request(struct sweeper *sweeper);
/* Whether all that was asked for has been done. */
bool sweeper_is_done(struct sweeper *sweeper);
