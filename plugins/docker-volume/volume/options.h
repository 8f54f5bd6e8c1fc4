/* The name and the -o options of `docker volume create`, checked. Pure. */
#pragma once

#include <stdbool.h>

#include "core/qos/terms.h"
#include "plugins/common/json.h"

enum {
    VOLUME_NAME_MAX = 128,
    VOLUME_SIZE_MIN = 16 << 20,
    XFS_SIZE_MIN = 300 << 20,
};

/* What was not given is NULL, 0 or false. */
struct volume_options {
    char *tenant; /* canonical */
    uint64_t size;
    const char *fstype;
    char *mount_options;
    bool read_only;
    struct qos_terms terms;
    char *image;
    char *parent, *snapshot; /* from snapshot=PARENT@SNAPSHOT */
};

/* Docker's own rule for names. `what` is "volume" or "snapshot". -EINVAL. */
int check_name(const char *what, const char *name);
/* A size for a volume, rounded up to whole MiB. -EINVAL or -ERANGE. */
int parse_volume_size(const char *text, uint64_t *size);

/* Fills a zeroed struct from an object of strings, or null. Clear it whatever the result. */
int volume_options_parse(const json_t *given, struct volume_options *options);
void volume_options_clear(struct volume_options *options);
