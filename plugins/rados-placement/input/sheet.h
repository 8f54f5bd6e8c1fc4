/*
 * Reads a list of tenants, or their history, from CSV or JSON as people save them. Either way the
 * caller sees rows of text cells under the columns that it asked for.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SHEET_BYTES_MAX = 1 << 30,
    SHEET_COLUMNS_MAX = 16, /* that a caller may ask for */
};

struct column {
    /* Lower case. Files may use any case, and "-" or "_" for a space. */
    const char *name;
    const char *alias; /* or NULL */
    bool required;
};

struct row {
    size_t line;
    const char *cells[SHEET_COLUMNS_MAX]; /* by column, trimmed; NULL where absent or empty */
};

/*
 * Calls `take` for each row of the file, "-" being standard input, and stops if that fails. The
 * cells last only for the call. Any failure's message starts with "FILE:LINE: ". Columns that were
 * not asked for are ignored with a warning.
 */
int sheet_read(const char *path, const struct column *columns, size_t column_count,
               int (*take)(const struct row *row, void *context), void *context);

/* As parse_size(), and also "1,234,567", "1 234 567" and "1,5 G", unless that is ambiguous. */
int sheet_parse_size(const char *cell, uint64_t *bytes);
/* As parse_number(), and also with a decimal comma. */
int sheet_parse_number(const char *cell, double *number);
