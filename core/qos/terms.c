/* Converting operations and bytes to standard operations. */
#include "core/qos/terms.h"

#include <math.h>

double qos_cost(double operations, double bytes, double op_size)
{
    return fmax(operations, bytes / op_size);
}

static double rate_for(uint64_t iops, uint64_t bytes, const struct qos_load *load)
{
    double rate = INFINITY;

    if (iops > 0)
        rate = (double)iops * (load->iops > 0 ? load->rate / load->iops : 1);
    if (bytes > 0 && load->bytes > 0)
        rate = fmin(rate, (double)bytes * load->rate / load->bytes);
    return isinf(rate) ? 0 : rate;
}

struct qos_policy qos_policy_for(const struct qos_terms *terms, const struct qos_load *load)
{
    return (struct qos_policy){
        .weight = terms->weight,
        .reserve = rate_for(terms->reserve_iops, terms->reserve_bytes, load),
        .limit = rate_for(terms->limit_iops, terms->limit_bytes, load),
    };
}
