/* The per-thread message behind fail(). It is a fixed array, so failing never allocates. */
#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    MESSAGE_MAX = 2048
};

static _Thread_local char message[MESSAGE_MAX];

void failure_set(int code, enum failure_style style, const char *format, ...)
{
    char next[MESSAGE_MAX];
    char reason[128];
    va_list args;

    va_start(args, format);
    vsnprintf(next, sizeof next, format, args);
    va_end(args);

    if (style != FAILURE_PLAIN) {
        const char *tail =
            style == FAILURE_ERRNO ? strerror_r(-code, reason, sizeof reason) : message;
        size_t used = strlen(next);
        if (snprintf(next + used, sizeof next - used, ": %s", tail) < 0)
            next[used] = '\0';
    }
    memcpy(message, next, strlen(next) + 1);
}

const char *failure(void)
{
    return message;
}
