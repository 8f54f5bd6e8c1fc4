/*
 * Closing a socket with unread input resets the connection, and the client may then lose the answer
 * that refused its upload. This reads and drops the input for a while first. Private to server.c.
 */
#pragma once

/* Keeps a duplicate of `fd` open until the client closes, goes quiet, or has had its time. */
void linger_start(int fd);
/* Closes all that this thread still keeps. */
void linger_end_all(void);
