/* The images that have lately been active, with what is known and what is decided about each. */
#pragma once

#include "core/qos/controller.h"
#include "plugins/rbd-qos/act/visits.h"
#include "plugins/rbd-qos/observe/collector.h"
#include "plugins/rbd-qos/observe/survey.h"

struct member {
    char *pool, *namespace, *name;
    char *id;      /* NULL until it has been found */
    char *trouble; /* with the last visit, or NULL */
    struct image_facts facts;
    bool inspected;

    struct qos_image control;
    struct qos_load usual_load; /* from when it was last active */
    uint32_t rule;              /* of the pool that has its data */
    double wanted_at;           /* when it was last active, or asked about */

    struct visit visit;
    bool visiting;
    bool stale;       /* its header is known to have changed */
    uint64_t applied; /* the limit that the last good visit went with */
    double visited_at;
};

/* A zeroed roster is empty. It needs both surveys before anything else. Not thread-safe. */
struct roster {
    struct map members; /* by the keys of counters.h */
    struct pool_survey *pools;
    struct tenant_survey *tenants;
    struct qos_group *groups; /* one for each rule of the topology */
    bool taking_over;         /* limits that are found in force were set under contention */
};

struct control_settings {
    bool paper;
    double burst, fairness_cost;
};

/* Takes over the surveys that are not NULL. */
void roster_set_surveys(struct roster *roster, struct pool_survey *pools,
                        struct tenant_survey *tenants);
/* Call it when no visit is under way. */
void roster_free(struct roster *roster);

struct member *roster_find(const struct roster *roster, const struct image_spec *image);
/* Has the image's header read again, if its pool is governed. */
void roster_note_change(struct roster *roster, const struct image_spec *image);
/* Whether the sample has an image of a governed pool. */
bool roster_concerns(const struct roster *roster, const struct sample *sample);

/* Takes in the sample's loads, and enrols images that are new. */
void roster_observe(struct roster *roster, const struct sample *sample);
/* Runs the controller, and drops images that have long been idle. */
void roster_decide(struct roster *roster, double elapsed, const struct control_settings *settings);
/* Forgets what the controller has learnt, and decides on no limit for any image. */
void roster_lift_all(struct roster *roster);
/* The same, but what is on the images is not known either, as after another daemon's turn. */
void roster_doubt_all(struct roster *roster);

/* Begins a visit to each image that is new, needs another limit, or has not had one for a while. */
void roster_begin_visits(struct roster *roster, struct visits *visits);
/* Takes in the visits that have ended. */
void roster_end_visits(struct roster *roster, struct visits *visits);
/* The number of images that may have a limit of ours. */
size_t roster_count_limited(const struct roster *roster);
/* Whether no image was active in the last round, and none is being visited. */
bool roster_is_idle(const struct roster *roster);
