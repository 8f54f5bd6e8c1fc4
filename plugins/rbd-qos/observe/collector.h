/* The paper's collector: a thread that turns the manager's counters into one sample a period. */
#pragma once

#include "core/base/map.h"
#include "plugins/common/ceph/cluster.h"

struct sample {
    struct map loads;   /* the key of each busy image, as in counters.h, to its struct qos_load */
    double elapsed;     /* seconds that it covers */
    double period;      /* seconds until the next one is due */
    const char *source; /* "manager" or "prometheus"; static */
    bool overflowed;    /* more images are busy than the source can list */
};

void sample_free(struct sample *sample);
DEFINE_AUTO(sample, sample_free)

struct collector;

struct collector *collector_start(struct cluster *cluster, const struct config *config);
/* Waits for a command that is under way, which may take `tenantry ceph timeout`. */
void collector_stop(struct collector *collector);

/*
 * The newest sample that has not been taken, or NULL after `timeout` seconds. An idle cluster gives
 * empty samples. None comes while counters cannot be had.
 */
struct sample *collector_take(struct collector *collector, double timeout);
