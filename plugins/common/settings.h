/*
 * The table that declares every setting. Validation, defaults, `tenantry config` and the reference
 * all come from it. Each plugin's rows are a file in settings/, and every program knows all of
 * them, so one ceph.conf can serve hosts with different plugins installed.
 */
#pragma once

#include "core/base/text.h"

enum setting_type {
    SETTING_TEXT,
    SETTING_LIST,   /* words between commas or spaces; from `choices` if it has any */
    SETTING_CHOICE, /* one of `choices`, in any letter case */
    SETTING_SWITCH, /* see core/base/units.h for this and the next four */
    SETTING_COUNT,
    SETTING_NUMBER,
    SETTING_SIZE,
    SETTING_DURATION,
};

struct setting {
    /* NULL for [client.tenantry]; KIND for sections named [tenantry.KIND.NAME]. */
    const char *kind;
    /* In lower case with spaces: "tenantry qos pools", or in a section with a kind, "url". */
    const char *key;
    enum setting_type type;
    const char *fallback; /* the default, as a user would write it; NULL for none */
    const char *help;
    const char *choices; /* "manual, auto" */
    double min, max;     /* inclusive bounds of a numeric value; a `max` of 0 is no bound */
};

/* Each ends with a row whose key is NULL. */
extern const struct setting general_settings[];
extern const struct setting placement_settings[];
extern const struct setting qos_settings[];
extern const struct setting swift_settings[];
extern const struct setting docker_settings[];
extern const struct setting sla_settings[];

/* The row after `previous` (the first if NULL) in the whole table; NULL at the end. */
const struct setting *setting_next(const struct setting *previous);
/* The row with this kind and key, or NULL. */
const struct setting *setting_find(const char *kind, const char *key);

/* A parsed value. The setting's type says which members count. */
struct setting_value {
    struct strings words; /* a list, or one item for text and choices */
    uint64_t count;
    double number;
    bool on;
};

/* Parses `text` into a zeroed value, whose words the caller frees either way. -EINVAL or -ERANGE.
 */
int setting_parse(const struct setting *setting, const char *text, struct setting_value *value);
