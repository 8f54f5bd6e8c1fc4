/* Which SLA profile each account has: from the settings, and from the exported tenant tree. */
#pragma once

#include "core/base/map.h"
#include "plugins/common/sla_profile.h"

/* Profile 0 has no name, and promises nothing. */
#define NO_PROFILE 0

struct roster {
    struct strings names;         /* of the profiles */
    struct sla_profile *profiles; /* in step with them */
    char *file;                   /* of tenants; may be NULL */
    char *file_error;             /* why its newest content is not in force; else NULL */
    size_t tenant_count;
    struct strings warnings; /* about the content in force */

    const struct sla_profile *fallback;
    char *prefix;
    struct map listed;    /* account, or its start with "*", to profile */
    struct strings stems; /* the keys of the latter kind */
    struct map tenancies; /* account to the path of its tenant */
    struct map inherited; /* account to profile, from the file */
    uint64_t file_stamp;
};

/* -EINVAL, with file and line, for settings that do not fit together or a bad file of tenants. */
int roster_load(const struct config *config, struct roster **roster);
void roster_free(struct roster *roster);
DEFINE_AUTO(roster, roster_free)

/* Reads the file of tenants again if it has changed. A bad one is logged, and changes nothing. */
void roster_refresh(struct roster *roster);

/* The number of the account's profile. `account` may be NULL. */
size_t roster_find(const struct roster *roster, const char *account);
/* The profile of that name, or NULL. */
struct sla_profile *roster_named(const struct roster *roster, const char *name);
