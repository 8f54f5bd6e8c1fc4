/* The daemon's answer to `qos show`. Its layout is in docs/qos.md. */
#pragma once

#include "plugins/rbd-qos/roster.h"

/* About the daemon itself. The strings are borrowed. */
struct daemon_status {
    const char *role; /* "active", "idle" or "standby" */
    const char *mode;
    const char *counters; /* their source; NULL while none are coming */
    double period;
    const char *warning; /* or NULL */
};

/* With every image of the roster, the busiest first, or with only `image` unless that is NULL. */
json_t *status_to_json(const struct daemon_status *daemon, const struct roster *roster,
                       const struct image_spec *image);
