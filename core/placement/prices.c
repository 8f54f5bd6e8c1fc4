/*
 * The constants are round numbers from a search over generated growing, shrinking and churning
 * histories and one real one at twenty pool sizes. None is delicate: a single history's result
 * varies more with SIZE than the mean does when one of them is halved or doubled.
 */
#include "core/placement/prices.h"

#include <math.h>

/* A move pauses a tenant and may fail, so fewer and larger ones are better. */
static const double per_move = 0.05;
/* Growth that is taken out of a bin would have had to be shed in each of the next periods. */
static const double growth_worth = 2;

/* Load is charged for from this far between AF and RF, as it is expected in the periods to come. */
static const double crowded_from = 0.25;
static const double overflow_worth = 2;
static const double discount_per_period = 0.5;
static const int periods_ahead = 3;

/* Of a bin whose tenants are e times as far apart as siblings are. */
static const double strangers_worth = 0.2;
static const double sibling_distance = 2;

/* A bin costs placement groups, and more for each step by which it makes all bins emptier. */
static const double per_bin = 0.1;
static const double underuse_worth = 1;

/* These are fractions of AF. The gap between the first two keeps a new bin from being drained. */
static const double wanted_use = 0.95;
static const double poor_use = 0.8;
static const double nearly_empty = 0.6;

static double fraction(const struct packing *packing, double amount)
{
    return amount / (double)packing->size;
}

double price_of_move(const struct packing *packing, struct group group)
{
    return fraction(packing, (double)group.size) + per_move;
}

double price_of_growth(const struct packing *packing, double growth)
{
    return growth_worth * fraction(packing, growth);
}

double price_of_strangers(struct group content)
{
    if (content.distance <= sibling_distance)
        return 0;
    return strangers_worth * log(content.distance / sibling_distance);
}

double price_of_content(const struct packing *packing, struct group content)
{
    double crowded =
        (double)packing->fill + crowded_from * (double)(packing->limit - packing->fill);
    double load = (double)content.size;
    double overflow = 0;
    double weight = overflow_worth;
    for (int period = 0; period < periods_ahead; period++) {
        load += content.growth > 0 ? content.growth : 0;
        overflow += load > crowded ? weight * (load - crowded) : 0;
        weight *= discount_per_period;
    }
    return fraction(packing, overflow) + price_of_strangers(content);
}

/* The mean load of the bins, where 1 is AF. */
static double use(const struct packing *packing, uint64_t total, size_t bins)
{
    return (double)total / (double)bins / (double)packing->fill;
}

double price_of_new_bin(const struct packing *packing, uint64_t total, size_t bins)
{
    return per_bin + underuse_worth * fmax(0, wanted_use - use(packing, total, bins + 1));
}

bool bins_are_underused(const struct packing *packing, uint64_t total, size_t bins)
{
    return use(packing, total, bins) < poor_use;
}

bool bin_is_nearly_empty(const struct packing *packing, struct group content)
{
    double soon = (double)content.size + (periods_ahead - 1) * fmax(0, content.growth);
    return soon < nearly_empty * (double)packing->fill;
}
