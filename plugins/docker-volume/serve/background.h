/* Turning a newly started server into a process that block I/O can safely depend on. */
#pragma once

/* The descriptors that the driver passes. */
enum {
    BACKGROUND_FUSE_FD = 3,
    BACKGROUND_LOCK_FD = 4,
};

struct background {
    int report; /* to the process that the driver waits for */
};

/*
 * Forks, before any thread exists, and returns only in the child. The parent exits with 0 when the
 * child calls background_succeed(), and with 1 if it ends first.
 */
int background_enter(struct background *background);
/* Also closes standard output, which the driver reads to its end. */
void background_succeed(struct background *background);
