/*
 * Allocation, and frees tied to scope.
 *
 * Running out of memory aborts. Every operation must survive SIGKILL anyway, so that is safe, and
 * it removes a class of error paths that no test would reach. Bound a size that comes from outside
 * before allocating it.
 */
#pragma once

#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include "core/base/error.h"

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/* `count` zeroed items. */
void *must_alloc(size_t count, size_t size) NEVER_NULL;
/* Resizes to `count` items. New items are not zeroed. */
void *must_resize(void *items, size_t count, size_t size) NEVER_NULL;
/* Makes room for `needed` items, doubling `*capacity` as required. New items are zeroed. */
void *must_grow(void *items, size_t *capacity, size_t needed, size_t size) NEVER_NULL;
char *must_copy(const char *text) NEVER_NULL;
/* A terminated copy of exactly `length` bytes. */
char *must_copy_bytes(const void *bytes, size_t length) NEVER_NULL;
char *must_format(const char *format, ...) PRINTF(1, 2) NEVER_NULL;
char *must_vformat(const char *format, va_list args) PRINTF(1, 0) NEVER_NULL;

#define NEW(type)       ((type *)must_alloc(1, sizeof(type)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Appends a zeroed item to a growing array, and gives a pointer to it. */
#define APPEND(items, count, capacity)                                                             \
    ((items) = must_grow((items), &(capacity), (count) + 1, sizeof *(items)), &(items)[(count)++])

/* Such a variable may be there for its clean-up alone. */
#define CLEANUP(function) __attribute__((cleanup(function), unused))

/* `AUTO_FREE char *name = must_copy(...);` */
#define AUTO_FREE CLEANUP(free_at_scope_end)
static inline void free_at_scope_end(void *variable)
{
    free(*(void **)variable);
}

/*
 * After `DEFINE_AUTO(tree, tree_free)`, `AUTO(tree) *t = tree_new();` declares a `struct tree *`
 * that is released at the end of its scope unless it is NULL.
 */
#define DEFINE_AUTO(tag, release)                                                                  \
    static inline void tag##_at_scope_end(struct tag **variable)                                   \
    {                                                                                              \
        if (*variable)                                                                             \
            release(*variable);                                                                    \
    }
#define AUTO(tag) CLEANUP(tag##_at_scope_end) struct tag

/* Moves a pointer out of a scoped variable: `*result = TAKE(tree);` */
#define TAKE(variable)                                                                             \
    __extension__({                                                                                \
        __typeof__(variable) taken_ = (variable);                                                  \
        (variable) = NULL;                                                                         \
        taken_;                                                                                    \
    })
