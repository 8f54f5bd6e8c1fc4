/* Percent-encoding, and the parameters of a query string. Pure. */
#pragma once

#include <stdbool.h>

#include "core/base/buffer.h"

/* Appends `text` with everything but letters, digits, "-._~" and "/" as %XX. */
void url_encode(struct buffer *out, const char *text);

/*
 * Decodes `length` bytes as Swift does: a "%" without two hex digits stands for itself. NULL if
 * the result would hold a NUL. The caller frees it.
 */
char *url_decode(const char *text, size_t length);

/* The decoded value of the last parameter `name`, "" if it has none, or NULL. The caller frees. */
char *query_get(const char *query, const char *name);
bool query_has(const char *query, const char *name);
bool query_is(const char *query, const char *name, const char *value);
/* Appends "name=value", encoded, after a "&" unless `query` is empty. */
void query_add(struct buffer *query, const char *name, const char *value);
/* A copy of `query` without the parameters called `name`. */
char *query_without(const char *query, const char *name);

/* Appends two lower-case hex digits for each byte. */
void hex_encode(struct buffer *out, const void *bytes, size_t length);
/* Fills `length` bytes from the start of `text`. False if it has too few hex digits. */
bool hex_decode(const char *text, void *bytes, size_t length);
