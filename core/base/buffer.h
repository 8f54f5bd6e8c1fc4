/* The one type for strings and byte runs that grow. A zeroed buffer is an empty one. */
#pragma once

#include "core/base/memory.h"

struct buffer {
    char *data; /* NULL until something is added; then always terminated */
    size_t length;
    size_t capacity;
};

void buffer_add(struct buffer *buffer, const void *bytes, size_t length);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_add_char(struct buffer *buffer, char c);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF(2, 3);

/* Keeps the first `length` bytes, and the memory. */
void buffer_truncate(struct buffer *buffer, size_t length);
/* Drops the first `length` bytes. */
void buffer_consume(struct buffer *buffer, size_t length);

/* The content, "" when empty. Valid until the next change. */
const char *buffer_text(const struct buffer *buffer);
/* Hands the content to the caller, who frees it, and leaves the buffer empty. */
char *buffer_take(struct buffer *buffer) NEVER_NULL;
/* Frees the content and leaves the buffer empty. */
void buffer_free(struct buffer *buffer);

/* `AUTO_BUFFER struct buffer line = {0};` */
#define AUTO_BUFFER CLEANUP(buffer_free)
