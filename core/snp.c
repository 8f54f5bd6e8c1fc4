/* Equations 4 and 5 of the PoSLAM model. */
#include "core/snp.h"

const struct snp_policy snp_neutral_policy = {1, 1, 1, 1, 1, 1, 1, 1, 1};

/* A rate that is not known yet contributes nothing. */
static double ratio(double amount, double rate)
{
    return rate > 0 ? amount / rate : 0;
}

double snp_load(const struct snp_node *node)
{
    return ratio(node->read_rate, node->max_read_rate) +
           ratio(node->write_rate, node->max_write_rate);
}

static double busyness(const struct snp_node *node, const struct snp_policy *policy)
{
    return policy->load * snp_load(node) + policy->iops * node->iops;
}

double snp_read(const struct snp_node *node, const struct snp_policy *policy, double size,
                bool on_tape)
{
    double headroom = policy->max_read * node->max_read_rate - policy->read * node->read_rate;
    double staging = policy->tape_rate * ratio(size, node->tape_rate) +
                     policy->tape_latency * node->tape_latency;
    return headroom * size - (on_tape ? policy->staging * staging : 0) - busyness(node, policy);
}

double snp_write(const struct snp_node *node, const struct snp_policy *policy, double size)
{
    double headroom = policy->max_write * node->max_write_rate - policy->write * node->write_rate;
    return headroom * size - busyness(node, policy);
}
