/* The dashboard's files, built into the program. */
#pragma once

struct asset {
    const char *path;
    const char *type;
    const char *text;
};

/* NULL if there is none at this URL path. */
const struct asset *asset_find(const char *path);
