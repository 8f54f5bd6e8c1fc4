/* Work that mostly waits for OSDs, shared among threads that last for one call. */
#pragma once

#include <stddef.h>

/*
 * Calls `work` for each index below `count`, on up to `threads` threads. After a failure it starts
 * no more, waits for those under way, and gives that failure with its message.
 */
int parallel_run(size_t count, size_t threads, int (*work)(size_t index, void *context),
                 void *context);
