/* The header fields of a request or a response, in order. A zeroed list is an empty one. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "core/base/memory.h"

struct header {
    char *name; /* owns the value too */
    char *value;
};

struct headers {
    struct header *items;
    size_t count;
    size_t capacity;
};

/* Names match in any letter case. The first value with that name, or NULL. */
const char *headers_get(const struct headers *headers, const char *name);
/* Appends a copy. */
void headers_add(struct headers *headers, const char *name, const char *value);
/* Replaces every field of that name. `value` may point into the list. */
void headers_set(struct headers *headers, const char *name, const char *value);
void headers_remove(struct headers *headers, const char *name);
/* Appends the field in a line such as "Name: value\r\n". False if there is none. */
bool headers_add_line(struct headers *headers, const char *line, size_t length);
void headers_add_all(struct headers *headers, const struct headers *more);
void headers_free(struct headers *headers);

#define AUTO_HEADERS CLEANUP(headers_free)

#define HEADERS_FOREACH(field, headers)                                                            \
    for (const struct header *field = (headers)->items;                                            \
         field && field < (headers)->items + (headers)->count; field++)

bool header_is(const char *name, const char *wanted);
bool header_starts_with(const char *name, const char *prefix);
/* Puts a name in lower case, in place, and returns it. */
char *header_lower(char *name);

#define LENGTH_UNKNOWN ((int64_t)-1)

/* A header value of 1 to 18 digits, such as a Content-Length; else, and for NULL, LENGTH_UNKNOWN.
 */
int64_t header_number(const char *value);
