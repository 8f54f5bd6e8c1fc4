/*
 * What sticky weighs against each other. Every price is in the one currency that it saves: data
 * moved, as a fraction of SIZE. So a price of 0.1 says "worth moving a tenth of a pool to avoid".
 */
#pragma once

#include "core/placement/group.h"

/* Of moving a group: its size, and something for the move itself. */
double price_of_move(const struct packing *packing, struct group group);
/* What is saved by taking this much growth out of a bin that stays at AF. */
double price_of_growth(const struct packing *packing, double growth);
/* Of a bin that holds `content`: the data that it will have to shed later, and its strangers. */
double price_of_content(const struct packing *packing, struct group content);
double price_of_strangers(struct group content);
/* Of one more bin, when `bins` of them hold `total` now. */
double price_of_new_bin(const struct packing *packing, uint64_t total, size_t bins);

/* Whether so many bins are more than `total` warrants. */
bool bins_are_underused(const struct packing *packing, uint64_t total, size_t bins);
/* Whether a bin with this content is nearly empty, and not about to fill by itself. */
bool bin_is_nearly_empty(const struct packing *packing, struct group content);
