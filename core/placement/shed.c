/*
 * A bin sheds one group at a time: whichever costs least for each byte of relief. A group is a
 * whole subtree, the fastest-growing children of one node, or a slice of a divisible piece. Fast
 * growers are the bargain: moved now they are small, and their growth then lands where there is
 * room.
 */
#include "core/placement/shed.h"

#include <math.h>

#include "core/placement/families.h"
#include "core/placement/prices.h"
#include "core/placement/ranking.h"

enum {
    SHORTLIST = 8,    /* candidates for which a bin is looked up */
    LEAST_SHARE = 16, /* a group relieves at least 1/16 of the need, which bounds the rounds */
    GROSS_EXCESS = 3, /* in bins; beyond that, choosing group by group would be quadratic */
};

struct candidate {
    struct guest guest;
    const struct family *families; /* side by side */
    size_t family_count;
    bool is_slice; /* of the one piece in `families` */
    double price;  /* without that of the bin it goes to */
    double relief;
};

struct round {
    struct hosts *hosts;
    uint32_t bin;
    uint64_t need; /* at most what one bin takes */
    struct candidate best[SHORTLIST];
    size_t count;
};

static void shortlist(struct round *round, struct candidate candidate)
{
    size_t at = round->count < SHORTLIST ? round->count++ : SHORTLIST;
    for (; at > 0; at--) {
        const struct candidate *above = &round->best[at - 1];
        if (above->price / above->relief <= candidate.price / candidate.relief)
            break;
        if (at < SHORTLIST)
            round->best[at] = *above;
    }
    if (at < SHORTLIST)
        round->best[at] = candidate;
}

static void propose(struct round *round, struct candidate candidate)
{
    const struct hosts *hosts = round->hosts;
    struct group group = candidate.guest.group;
    if (group.size == 0 || group.size < round->need / LEAST_SHARE)
        return;
    candidate.relief = (double)(group.size < round->need ? group.size : round->need);
    double useful_growth = group.growth * candidate.relief / (double)group.size;
    candidate.price =
        price_of_move(hosts->packing, group) - price_of_growth(hosts->packing, useful_growth);
    if (!candidate.is_slice)
        candidate.price += price_of_strangers(hosts_remainder(hosts, round->bin, candidate.guest)) -
                           price_of_strangers(hosts->all[round->bin].content);
    shortlist(round, candidate);
}

static uint64_t by_relative_growth(const struct family *family)
{
    return highest_first(family->group.growth / (float)(family->group.size + 1));
}

/* Proposes runs of children, fastest growers first, that are just enough for the need. */
static void propose_children(struct round *round, struct families *families,
                             const struct family *parent)
{
    const struct packing *packing = round->hosts->packing;
    double depth = packing->lineage->nodes[parent->root].depth;
    struct candidate run = {.guest.root = parent->root};
    for (uint32_t i = 0; i < parent->child_count; i++) {
        const struct family *child = &families->all[parent->children + i];
        if (run.guest.group.size + child->group.size > round->need && run.family_count > 1)
            propose(round, run);
        if (run.guest.group.size >= round->need ||
            run.guest.group.size + child->group.size > packing->fill)
            run = (struct candidate){.guest.root = parent->root};
        if (child->group.size > packing->fill)
            continue;
        if (run.family_count++ == 0)
            run.families = child;
        run.guest.group = group_join(run.guest.group, child->group, depth);
    }
    if (run.family_count > 1)
        propose(round, run);
}

static void propose_family(struct round *round, const struct families *families,
                           const struct family *family)
{
    const struct packing *packing = round->hosts->packing;
    struct candidate whole = {{family->group, family->root}, family, 1};
    bool single = family->child_count == 0;
    bool divisible = single && packing->pieces[families->members.pieces[family->first]].divisible;
    if (family->group.size <= packing->fill || (single && !divisible))
        propose(round, whole);
    if (divisible && family->group.size > round->need) {
        struct candidate slice = whole;
        slice.is_slice = true;
        slice.guest.group.size = round->need;
        slice.guest.group.growth *= (float)round->need / (float)family->group.size;
        propose(round, slice);
    }
}

static void propose_all(struct round *round, struct families *families)
{
    /* From the top down, so that a family is in its final place before it is pointed to. */
    for (size_t i = families->count; i > 0; i--) {
        const struct family *family = &families->all[i - 1];
        if (family->group.size < round->need / LEAST_SHARE)
            continue;
        propose_family(round, families, family);
        if (family->child_count > 0) {
            families_sort_children(families, family, by_relative_growth);
            propose_children(round, families, family);
        }
    }
}

/* Moves the candidate that is cheapest once the bin that it would go to is counted. */
static int move_best(struct round *round, const struct families *families)
{
    struct packing *packing = round->hosts->packing;
    const struct candidate *chosen = NULL;
    struct offer offer = {NO_POOL, INFINITY};
    double lowest = INFINITY;
    for (size_t i = 0; i < round->count; i++) {
        const struct candidate *candidate = &round->best[i];
        struct offer found = hosts_find(round->hosts, candidate->guest, WELCOME_ANYWHERE);
        double price = (candidate->price + found.price) / candidate->relief;
        if (price < lowest) {
            lowest = price;
            chosen = candidate;
            offer = found;
        }
    }
    uint32_t target;
    if (!chosen || hosts_book(round->hosts, chosen->guest, offer, &target) < 0)
        return -ENOSPC;

    if (chosen->is_slice) {
        uint32_t piece = families->members.pieces[chosen->families->first];
        packing_move(packing, packing_cut(packing, piece, round->need), target, REASON_SHED);
        return 0;
    }
    for (size_t i = 0; i < chosen->family_count; i++)
        families_move(families, &chosen->families[i], packing, target, REASON_SHED);
    return 0;
}

/*
 * The members that may leave, and their total size. An indivisible piece that fills a bin by itself
 * would be no better off elsewhere, so unless something else has to stay, the largest such does.
 */
static struct members find_movable(const struct hosts *hosts, uint32_t bin, uint64_t *total)
{
    const struct piece *pieces = hosts->packing->pieces;
    struct members all = hosts->all[bin].members;
    uint64_t largest = hosts->packing->fill;
    size_t stays = all.count;
    for (size_t i = 0; i < all.count; i++) {
        const struct piece *piece = &pieces[all.pieces[i]];
        if (piece->fixed && !hosts_is_small(hosts, piece->size)) {
            stays = all.count;
            break;
        }
        if (!piece->divisible && piece->size > largest) {
            largest = piece->size;
            stays = i;
        }
    }
    struct members movable = {must_alloc(all.count, sizeof *movable.pieces), 0};
    *total = 0;
    for (size_t i = 0; i < all.count; i++) {
        if (i != stays && !pieces[all.pieces[i]].fixed) {
            movable.pieces[movable.count++] = all.pieces[i];
            *total += pieces[all.pieces[i]].size;
        }
    }
    return movable;
}

/* Keeps the largest subtrees that fit `room`, and leaves the rest without a bin. */
static void evict(struct packing *packing, struct families *families, uint64_t room)
{
    AUTO_DESCENT struct descent walk = descent_start(families);
    for (const struct family *family; (family = descent_next(&walk));) {
        uint32_t first = families->members.pieces[family->first];
        if (family->group.size <= room) {
            room -= family->group.size;
        } else if (family->child_count > 0 && room > 0) {
            descent_enter(&walk, family);
        } else if (room > 0 && packing->pieces[first].divisible) {
            uint32_t excess = packing_cut(packing, first, family->group.size - room);
            packing_move(packing, excess, NO_POOL, REASON_SHED);
            room = 0;
        } else {
            families_move(families, family, packing, NO_POOL, REASON_SHED);
        }
    }
}

void shed_bin(struct hosts *hosts, uint32_t bin)
{
    struct packing *packing = hosts->packing;
    while (packing->bins[bin].load > packing->fill) {
        uint64_t total;
        AUTO_MEMBERS struct members movable = find_movable(hosts, bin, &total);
        uint64_t excess = packing->bins[bin].load - packing->fill;
        uint64_t need = excess < total ? excess : total;
        if (need == 0)
            return;

        AUTO(families) *families = families_new(packing, movable);
        struct round round = {hosts, bin, need < packing->fill ? need : packing->fill};
        if (need / GROSS_EXCESS <= packing->fill)
            propose_all(&round, families);
        /* Evicted piece by piece, what found no bin as a group may still fit. */
        if (move_best(&round, families) < 0)
            evict(packing, families, total - need);
        hosts_recount(hosts, bin);
    }
}
