/*
 * One measure for operations and bytes. A *standard operation* is a request of up to `op_size`
 * bytes, and a larger request counts as several. All rates in core/qos are in those.
 */
#pragma once

#include "core/qos/shares.h"

/* Averages over the round, as the OSDs saw them. */
struct qos_load {
    double iops;
    double bytes;       /* a second */
    double rate;        /* both, in standard operations a second */
    double queue;       /* requests at the OSDs: summed latency over elapsed time */
    double write_queue; /* those of them that are writes */
};

/* An image's or a tenant's terms as an operator states them, by the second. 0 means unset. */
struct qos_terms {
    double weight;
    uint64_t reserve_iops, reserve_bytes;
    uint64_t limit_iops, limit_bytes;
};

/* So many requests, with so many bytes in all, in standard operations. */
double qos_cost(double operations, double bytes, double op_size);

/*
 * The terms in standard operations, for requests of the size that `load` has. Where both
 * operations and bytes are given, the one that such requests reach first counts.
 */
struct qos_policy qos_policy_for(const struct qos_terms *terms, const struct qos_load *load);
