/* The table of settings has checked all but the coefficients. */
#include "plugins/common/sla_profile.h"

#include <ctype.h>
#include <string.h>

#include "core/base/units.h"

#define COEFFICIENT_LIMIT 1e9

static int read_coefficient(const char *word, struct snp_policy *policy)
{
    double *const weights[] = {&policy->read,         &policy->write,   &policy->tape_rate,
                               &policy->tape_latency, &policy->staging, &policy->load,
                               &policy->iops};
    double value;

    if (strlen(word) < 4 || tolower((unsigned char)word[0]) != 'k' || word[1] < '1' ||
        word[1] > '9' || word[2] != '=')
        return fail(-EINVAL, "\"%s\" is not like k9=0.5, with no space around \"=\"", word);
    if (word[1] < '3')
        return fail(-EINVAL, "k1 and k2 cannot be set: adaptation sets them");
    if (parse_number(word + 3, &value) < 0 || value > COEFFICIENT_LIMIT)
        return fail(-EINVAL, "\"%s\" is not a number from 0 to 1e9", word + 3);
    *weights[word[1] - '3'] = value;
    return 0;
}

int sla_profile_read(const struct config_section *section, struct sla_profile *profile)
{
    const struct strings *coefficients = config_list(section, "coefficients");

    *profile = (struct sla_profile){
        .min_rate = {(double)config_count(section, "min read rate"),
                     (double)config_count(section, "min write rate")},
        .max_latency = {config_number(section, "max read latency"),
                        config_number(section, "max write latency")},
        .min_size = (double)config_count(section, "min transfer size"),
        .priority = config_count(section, "priority"),
        .alert_limit = config_count(section, "alert limit"),
        .policy = snp_neutral_policy,
    };
    for (size_t i = 0; i < coefficients->count; i++)
        if (read_coefficient(coefficients->items[i], &profile->policy) < 0)
            return config_reject(section, "coefficients", "%s", failure());
    return 0;
}
