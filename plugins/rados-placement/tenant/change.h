/* What an operator asks of one tenant, in flags or in a row of a file. Both are read the same way.
 */
#pragma once

#include "plugins/common/ceph/tenants.h"

enum tenant_field {
    FIELD_PATH,
    FIELD_SIZE,
    FIELD_CLASS,
    FIELD_WEIGHT,
    FIELD_RESERVE,
    FIELD_LIMIT,
    FIELD_SLA,
    FIELD_PIN,
    FIELD_OWN_POOLS,
    FIELD_ADOPT,
    FIELD_COUNT,
};

struct tenant_change {
    char *fields[FIELD_COUNT]; /* owned; NULL leaves one as it is, and "none" unsets it */
    size_t line;               /* in its file; 0 for flags */
};

/*
 * Checks every value, and makes the path canonical. Needs no cluster. -ENOENT for a class that the
 * configuration lacks; -EINVAL or -ERANGE for anything else.
 */
int tenant_change_check(struct tenant_change *change, const struct config *config);
/* Applies all but the adoption, and tells whether that made a difference. */
int tenant_change_apply(const struct tenant_change *change, struct tenant *tenant, bool *changed);
/* The two halves of FIELD_ADOPT. The caller frees the pool; the namespace is borrowed. */
char *tenant_change_adoption(const struct tenant_change *change, const char **namespace);
void tenant_change_clear(struct tenant_change *change);

/* The fields that are set, as commands print them. */
json_t *tenant_policy_to_json(const struct tenant_policy *policy);
