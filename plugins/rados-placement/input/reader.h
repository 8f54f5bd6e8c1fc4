/* What the readers of the two formats share. */
#pragma once

#include "core/base/text.h"
#include "plugins/rados-placement/input/sheet.h"

struct reader {
    const char *name; /* of the file */
    const struct column *columns;
    size_t column_count;
    int (*take)(const struct row *row, void *context);
    void *context;

    char *at;    /* the rest of the text, which may be overwritten */
    size_t line; /* of what is being read, and so of any failure */
    struct strings ignored;
};

/* The number of the column that a heading names, or -1. */
int reader_find_column(const struct reader *reader, const char *heading);
/* Warns, once for each heading, that its column is not used. */
void reader_ignore(struct reader *reader, const char *heading);
/* Checks a row for the required cells, and hands it on. */
int reader_deliver(struct reader *reader, const struct row *row);

int read_csv_rows(struct reader *reader);
int read_json_rows(struct reader *reader);
