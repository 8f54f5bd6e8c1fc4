/* Turning a newly started server into a process that block I/O can safely depend on. */
#pragma once

/* The descriptors that the driver passes. */
enum {
    SERVER_FUSE_FD = 3,
    SERVER_LOCK_FD = 4,
};

struct launch {
    int report; /* to the process that the driver waits for */
};

/*
 * Forks, before any thread exists, and returns only in the child. The parent exits with 0 when the
 * child calls daemonize_succeed(), and with 1 if it ends first.
 */
int daemonize_begin(struct launch *launch);
/* Also closes standard output, which the driver reads to its end. */
void daemonize_succeed(struct launch *launch);
