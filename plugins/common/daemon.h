/*
 * The life of a daemon: being enabled, signals, and telling systemd. Signals only set flags and
 * wake a descriptor, so the main loop always stops at a point of its own choosing.
 */
#pragma once

#include "plugins/common/config.h"

/*
 * Call first. If `tenantry plugins` does not list `plugin`, says so and returns false, and the
 * daemon then exits with 0. Otherwise sets up logging, and catches signals.
 */
bool daemon_start(const struct config *config, const char *plugin);

/* Catches SIGTERM, SIGINT and SIGHUP; for commands that stop cleanly without being daemons. */
void daemon_catch_signals(void);

/* Whether SIGTERM or SIGINT has come. Any thread may ask. */
bool daemon_stopping(void);
/* Whether SIGHUP has come since the last call. */
bool daemon_reload_wanted(void);

/*
 * Ends the process as a kill would, for work that a library cannot be made to leave. The exit code
 * is 0 for a daemon that was told to stop, and otherwise 1. Any thread may.
 */
_Noreturn void daemon_abandon(void);

/* Sleeps, waking early to stop. Returns false once the daemon is stopping. Any thread may. */
bool daemon_sleep(double seconds);

/* For an event loop: readable after any signal. Call daemon_clear_wakeup(), then ask the above. */
int daemon_wakeup_fd(void);
void daemon_clear_wakeup(void);

/*
 * Loads the configuration again, into `*fresh`. If that fails, logs why and returns false, and the
 * daemon goes on with what it has.
 */
bool daemon_reload(const struct config *current, struct config **fresh);

/* Logs "ready", which the sandbox waits for, and tells systemd. */
void daemon_ready(void);
