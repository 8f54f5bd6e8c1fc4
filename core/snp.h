/*
 * Storage node preference (SNP): how well a node would serve one request, by equations 4 and 5 of
 * the PoSLAM model. Higher is better. The terms are added without normalising, so the units are the
 * model's own: MB, MB/s, seconds and operations a second.
 */
#pragma once

#include <stdbool.h>

struct snp_node {
    double read_rate;
    double max_read_rate;
    double write_rate;
    double max_write_rate;
    double tape_rate; /* 0 where the node has no tape */
    double tape_latency;
    double iops;
};

/* The coefficients of an SLA policy. 0 ignores a term; a negative one reverses it. */
struct snp_policy {
    double max_read;     /* k1 */
    double max_write;    /* k2 */
    double read;         /* k3 */
    double write;        /* k4 */
    double tape_rate;    /* k5 */
    double tape_latency; /* k6 */
    double staging;      /* k7 */
    double load;         /* k8 */
    double iops;         /* k9 */
};

/* Every coefficient 1. */
extern const struct snp_policy snp_neutral_policy;

/* The used fraction of the read rate plus that of the write rate: 0 to 2. */
double snp_load(const struct snp_node *node);

/* `on_tape` is the model's f_C: the object is not cached and has to be staged. */
double snp_read(const struct snp_node *node, const struct snp_policy *policy, double size,
                bool on_tape);
double snp_write(const struct snp_node *node, const struct snp_policy *policy, double size);
