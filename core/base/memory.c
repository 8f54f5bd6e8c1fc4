/* Allocation that aborts when memory runs out; memory.h says why. */
#include "core/base/memory.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

static void *or_abort(void *memory)
{
    if (!memory) {
        fputs("tenantry: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *must_alloc(size_t count, size_t size)
{
    return or_abort(calloc(count ? count : 1, size ? size : 1));
}

void *must_resize(void *items, size_t count, size_t size)
{
    return or_abort(reallocarray(items, count ? count : 1, size ? size : 1));
}

void *must_grow(void *items, size_t *capacity, size_t needed, size_t size)
{
    size_t old = *capacity;
    if (items && needed <= old)
        return items;

    size_t doubled = old < 4 ? 8 : old * 2;
    *capacity = needed > doubled ? needed : doubled;
    char *grown = must_resize(items, *capacity, size);
    memset(grown + old * size, 0, (*capacity - old) * size);
    return grown;
}

char *must_copy(const char *text)
{
    return must_copy_bytes(text, strlen(text));
}

char *must_copy_bytes(const void *bytes, size_t length)
{
    char *copy = must_resize(NULL, length + 1, 1);
    if (length)
        memcpy(copy, bytes, length);
    copy[length] = '\0';
    return copy;
}

char *must_vformat(const char *format, va_list args)
{
    char *text = NULL;
    return or_abort(vasprintf(&text, format, args) < 0 ? NULL : text);
}

char *must_format(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    char *text = must_vformat(format, args);
    va_end(args);
    return text;
}
