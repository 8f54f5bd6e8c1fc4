/* The daemon's main loop. */
#pragma once

#include "plugins/common/config.h"

/*
 * Governs until a signal stops it, and then lifts its limits. SIGHUP replaces `*config`. Fails if
 * it cannot start, or if a limit had to be left behind.
 */
int governor_run(struct config **config);
