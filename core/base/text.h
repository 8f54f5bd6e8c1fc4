/* Text as people write it: encodings, lists, misspellings, and showing it safely. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "core/base/buffer.h"

bool text_equal(const char *a, const char *b); /* either may be NULL */
bool text_starts_with(const char *text, const char *prefix);
bool text_ends_with(const char *text, const char *suffix);

/* The ending of a regular noun after this count: `printf("%zu pool%s", count, plural(count))`. */
static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* Cuts white space, no-break spaces included, from both ends in place. Returns the new start. */
char *text_trim(char *text);

/* The number of bytes at the start that are well-formed UTF-8; `length` if all are. */
size_t text_utf8_prefix(const char *bytes, size_t length);

/*
 * Appends the content of a saved file to `text` as UTF-8 with LF line ends. Understands byte-order
 * marks, UTF-16, CRLF and CR. -EILSEQ, naming the line, for NUL bytes or any other encoding.
 */
int text_decode(const void *bytes, size_t length, struct buffer *text);

/* Appends `text` with control characters and malformed bytes as \xNN, for logs and terminals. */
void text_add_printable(struct buffer *out, const char *text);

/* A list of strings that it owns. A zeroed list is an empty one. */
struct strings {
    char **items;
    size_t count;
    size_t capacity;
};

/* Appends a copy. */
void strings_add(struct strings *list, const char *text);
/* Appends the non-empty pieces of `text` between any of the characters in `separators`. */
void strings_split(struct strings *list, const char *text, const char *separators);
bool strings_contain(const struct strings *list, const char *text);
void strings_sort(struct strings *list);
/* The items with `separator` between them. The caller frees it. */
char *strings_join(const struct strings *list, const char *separator);
/* The item that is fewest edits from `word`, for "did you mean"; NULL if the list is empty. */
const char *strings_nearest(const struct strings *list, const char *word);
void strings_free(struct strings *list);

/* `AUTO_STRINGS struct strings names = {0};` */
#define AUTO_STRINGS CLEANUP(strings_free)
