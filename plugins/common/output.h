/* What commands show to people: tables on standard output, progress on standard error. */
#pragma once

#include <stdint.h>

#include "core/base/text.h"

struct table {
    struct strings cells; /* row by row, headings first */
    size_t columns;
    uint64_t right_aligned; /* a bit for each column */
};

/* `AUTO_TABLE struct table table = table_start("POOL|>SIZE");` where ">" aligns to the right. */
struct table table_start(const char *headings);
/* Fills the next cell, from left to right. Control characters are escaped. */
void table_cell(struct table *table, const char *format, ...) PRINTF(2, 3);
void table_print(const struct table *table);
void table_free(struct table *table);
#define AUTO_TABLE CLEANUP(table_free)

/* Prints one line, with control characters escaped. */
void print_line(const char *format, ...) PRINTF(1, 2);

/* A line that rewrites itself on a terminal; elsewhere a new line every few seconds. */
struct progress {
    double shown_at;
    bool on_screen;
};

/* Cheap enough to call for every item. `fraction` is 0 to 1, or negative if it is not known. */
void progress_show(struct progress *progress, double fraction, const char *format, ...)
    PRINTF(3, 4);
/* Clears the line. Call it before printing anything else. */
void progress_end(struct progress *progress);
