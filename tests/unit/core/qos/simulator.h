/* A closed loop for the controllers to run in: clients, their throttles, OSDs and counters. */
#pragma once

#include "core/base/random.h"
#include "core/qos/controller.h"

enum {
    SIM_CLIENTS_MAX = 128,
    SIM_GROUPS = 2,
    SIM_TENANTS_MAX = 8,
};

struct sim_counters {
    double operations, bytes, latency;
};

struct sim_client {
    /* A test may change these at any time, and the inputs in `image`. */
    double depth;  /* requests that it keeps outstanding; 0 while it is stopped */
    double pace;   /* the most requests a second that it asks for; 0 for no such limit */
    double size;   /* bytes in a request */
    double merged; /* requests that librbd merges into one */
    bool ignores;  /* like krbd */
    struct qos_image image;

    double limit, tokens;
    struct sim_counters counted, reported, received;
    double served; /* standard operations since the last sim_run() began */
    double rate;   /* their average over that run */
};

struct sim {
    /* A test may change these too. */
    void (*decide)(struct qos_round *round); /* NULL for no control */
    double capacity[SIM_GROUPS];             /* standard operations a second */
    double period;                           /* of the counters */
    double noise;                            /* the spread of capacity around its mean */
    double miscounts;                        /* the chance that a report misses its round */
    double unfairness; /* 1 for one queue; lower where OSDs favour clients with short queues */
    double fairness_cost;
    /*
     * For OSDs that batch their work: the wait at `capacity`, which falls with the load to the
     * power of `steepness`. 0 for OSDs that are as efficient with a short queue.
     */
    double batch_wait, steepness;
    struct qos_policy tenants[SIM_TENANTS_MAX];
    struct tree *tree;

    struct sim_client clients[SIM_CLIENTS_MAX];
    size_t count;
    struct qos_group groups[SIM_GROUPS];
    struct random random;
    double drift, lateness, next_report, next_round, now;
    double total;           /* of the clients' `rate` */
    double offered;         /* the average capacity of group 0 in the last run */
    unsigned limit_changes; /* in the last run */
};

/* The seed chooses the noise, how late the counters are, and how the OSDs queue. */
struct sim *sim_new(uint64_t seed, void (*decide)(struct qos_round *round));
void sim_free(struct sim *sim);
DEFINE_AUTO(sim, sim_free)

/* Adds a client with 4 KiB requests, in group 0 and no tenant. */
struct sim_client *sim_add(struct sim *sim, double depth);
/* Runs on, and leaves the averages over these seconds in `rate` and `total`. */
void sim_run(struct sim *sim, double seconds);
/* The slowest over the fastest of `count` clients from `first`, in the last run. */
double sim_evenness(const struct sim *sim, size_t first, size_t count);
