#include "core/placement/prices.h"

#include <math.h>

static const double per_move = 0.01;
static const double growth_worth = 2;
static const double overflow_worth = 2;
static const double discount = 0.6;
static const double knee = 0.5;
static const double periods_ahead = 3;
static const double strangers_worth = 0.12;
static const double per_bin = 0.02;
static const double wanted_use = 0.9;
static const double underuse_worth = 1.4;
static const double use_ahead = 0;
static const double nearly_empty = 0.55;
static const double drain_use = 0.85;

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
    return content.distance > 2 ? strangers_worth * log(content.distance / 2.0) : 0;
}

double price_of_content(const struct packing *packing, struct group content)
{
    double crowded = (double)packing->fill + knee * (double)(packing->limit - packing->fill);
    double load = (double)content.size;
    double overflow = 0;
    double weight = overflow_worth;
    for (int period = 0; period < periods_ahead; period++) {
        load += content.growth > 0 ? content.growth : 0;
        overflow += load > crowded ? weight * (load - crowded) : 0;
        weight *= discount;
    }
    return fraction(packing, overflow) + price_of_strangers(content);
}

/* The mean load of the bins, where 1 is AF. */
static double use(const struct packing *packing, struct group everything, size_t bins)
{
    return ((double)everything.size + use_ahead * everything.growth) / (double)bins /
           (double)packing->fill;
}

double price_of_new_bin(const struct packing *packing, struct group everything, size_t bins)
{
    return per_bin + underuse_worth * fmax(0, wanted_use - use(packing, everything, bins + 1));
}

bool bins_are_underused(const struct packing *packing, struct group everything, size_t bins)
{
    return use(packing, everything, bins) < drain_use;
}

bool bin_is_nearly_empty(const struct packing *packing, struct group content)
{
    return (double)content.size + 2 * fmax(0, content.growth) <
           nearly_empty * (double)packing->fill;
}
