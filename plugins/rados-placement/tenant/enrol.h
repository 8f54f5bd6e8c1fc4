/* Makes changes to tenants in one commit, gives the new ones a pool, and makes them usable. */
#pragma once

#include "plugins/rados-placement/tenant/change.h"

enum enrol_mode {
    ENROL_ADD,    /* -EEXIST for a tenant that has a pool already */
    ENROL_SET,    /* -ENOENT for one that does not exist; gives none a pool */
    ENROL_IMPORT, /* adds or changes */
};

struct enrolment {
    const struct config *config;
    struct cluster *cluster;
    enum enrol_mode mode;
    const struct tenant_change *changes; /* checked, and each for another tenant */
    size_t count;
    const char *file;   /* that the changes' lines refer to, or NULL */
    const char *rename; /* with ENROL_SET and one change: its new path, or NULL */

    /* The result. */
    struct tenants *tenants; /* afterwards */
    size_t added, changed;
    struct strings new_pools;
};

/* Safe to repeat after a kill. A failure before the commit leaves at most new, empty pools. */
int enrol(struct enrolment *enrolment);
void enrolment_clear(struct enrolment *enrolment);
#define AUTO_ENROLMENT CLEANUP(enrolment_clear)
