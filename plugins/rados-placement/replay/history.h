/* The sizes of tenants over time, read from a file with the columns period, tenant and size. */
#pragma once

#include "core/base/map.h"
#include "core/tree.h"

struct history_row {
    uint64_t size;
    uint32_t tenant;
    uint32_t line;
};

struct period {
    char *name;
    struct history_row *rows;
    size_t count, capacity;
    uint64_t total;
};

struct history {
    struct tree *tree;
    struct period **periods; /* in order of time */
    size_t count, capacity;
};

/*
 * Reads and checks the whole file. Numbered and ISO-dated periods are put in order; any others keep
 * that of the file. Without a period column there is one period.
 */
int history_read(const char *path, struct history **history);
void history_free(struct history *history);
DEFINE_AUTO(history, history_free)
