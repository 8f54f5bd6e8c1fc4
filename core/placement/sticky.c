/*
 * Three steps, each of which does nothing unless it must: bins above RF shed (shed.c), pieces
 * without a bin join their relatives, and nearly empty bins are drained into the others.
 */
#include "core/placement/sticky.h"

#include "core/placement/families.h"
#include "core/placement/prices.h"
#include "core/placement/ranking.h"
#include "core/placement/repack.h"
#include "core/placement/shed.h"

enum {
    DRAIN_PASSES_MAX = 24 /* a pass at least pairs bins up, and there are fewer than 2^24 */
};

/*
 * A family of newcomers stays together if it fits a bin, unless it is a family only because its
 * members happen to arrive together in a subtree that is already there.
 */
static bool stays_together(const struct hosts *hosts, const struct family *family)
{
    if (family->child_count == 0)
        return true;
    if (family->group.size > hosts->packing->fill)
        return false;
    bool siblings = family->group.distance <= 2 && family->root != TREE_ROOT;
    return (siblings && hosts_is_small(hosts, family->group.size)) ||
           packing_count_below(hosts->packing, hosts->placed, family->root) == 0;
}

static int house_the_homeless(struct hosts *hosts)
{
    struct packing *packing = hosts->packing;
    if (packing_cut_oversized(packing) < 0)
        return -ENOSPC;
    AUTO_MEMBERS struct members homeless = packing_select(packing, true);
    if (homeless.count == 0)
        return 0;

    AUTO(families) *families = families_new(packing, homeless);
    AUTO_DESCENT struct descent walk = descent_start(families);
    for (const struct family *family; (family = descent_next(&walk));) {
        struct guest guest = {family->group, family->root};
        uint32_t bin;
        if (stays_together(hosts, family) &&
            hosts_book(hosts, guest, hosts_find(hosts, guest, WELCOME_AS_NEWCOMER), &bin) == 0)
            families_move(families, family, packing, bin, REASON_NEW);
        else if (family->child_count > 0)
            descent_enter(&walk, family);
        else
            return -ENOSPC;
    }
    return 0;
}

static int relieve_and_house(struct packing *packing)
{
    bool needed = false;
    for (size_t i = 0; i < packing->piece_count && !needed; i++) {
        uint32_t bin = packing->pieces[i].pool;
        needed = bin == NO_POOL || packing->bins[bin].load > packing->limit;
    }
    if (!needed)
        return 0;

    AUTO(hosts) *hosts = hosts_survey(packing);
    for (size_t slot = 0; slot < hosts->surveyed; slot++)
        if (packing->bins[hosts->row[slot].index].load > packing->limit)
            shed_bin(hosts, hosts->row[slot].index);
    return house_the_homeless(hosts);
}

/* Empties a bin into the others, if all of it fits. */
static bool drain_bin(struct hosts *hosts, uint32_t bin)
{
    size_t bookings = hosts->arrival_count;
    AUTO(families) *families = families_new(hosts->packing, hosts->all[bin].members);
    AUTO_FREE uint32_t *booked = must_alloc(families->count, sizeof *booked);
    AUTO_DESCENT struct descent walk = descent_start(families);
    hosts_retire(hosts, bin, true);
    for (const struct family *family; (family = descent_next(&walk));) {
        struct guest guest = {family->group, family->root};
        uint32_t target;
        bool related = family->group.distance <= 2 || family->root != TREE_ROOT;
        if (related && hosts_book(hosts, guest, hosts_find(hosts, guest, WELCOME_IN_OPEN_BINS),
                                  &target) == 0) {
            booked[hosts->arrival_count - bookings - 1] = (uint32_t)(family - families->all);
        } else if (family->child_count > 0) {
            descent_enter(&walk, family);
        } else {
            hosts_cancel(hosts, bookings);
            hosts_retire(hosts, bin, false);
            return false;
        }
    }
    for (size_t i = bookings; i < hosts->arrival_count; i++)
        families_move(families, &families->all[booked[i - bookings]], hosts->packing,
                      hosts->arrivals[i].bin, REASON_DRAIN);
    hosts->active--;
    return true;
}

/* The bins that could be drained, emptiest first; none if the bins are used well enough. */
static size_t find_drainable(const struct packing *packing, struct ranked *drainable)
{
    AUTO_FREE struct group *contents = must_alloc(packing->bin_count, sizeof *contents);
    AUTO_FREE bool *held = must_alloc(packing->bin_count, sizeof *held);
    uint64_t total = 0;
    size_t active = 0;
    for (size_t i = 0; i < packing->piece_count; i++) {
        const struct piece *piece = &packing->pieces[i];
        if (packing->bins[piece->pool].closed)
            continue;
        active += contents[piece->pool].count++ == 0;
        contents[piece->pool].size += piece->size;
        contents[piece->pool].growth += piece->growth;
        total += piece->size;
        held[piece->pool] = held[piece->pool] || piece->fixed;
    }
    if (active < 2 || !bins_are_underused(packing, total, active))
        return 0;

    size_t count = 0;
    for (uint32_t bin = 0; bin < packing->bin_count; bin++)
        if (contents[bin].count > 0 && !held[bin] && bin_is_nearly_empty(packing, contents[bin]))
            drainable[count++] = (struct ranked){contents[bin].size, bin};
    ranking_sort(drainable, count);
    return count;
}

/* Returns whether it drained any. A bin that has just taken something in waits for the next pass.
 */
static bool drain_pass(struct packing *packing)
{
    AUTO_FREE struct ranked *drainable = must_alloc(packing->bin_count, sizeof *drainable);
    size_t count = find_drainable(packing, drainable);
    if (count == 0)
        return false;

    AUTO(hosts) *hosts = hosts_survey(packing);
    bool drained = false;
    for (size_t i = 0; i < count && bins_are_underused(packing, hosts->total, hosts->active); i++)
        if (hosts->all[drainable[i].index].last_arrival == 0)
            drained = drain_bin(hosts, drainable[i].index) || drained;
    return drained;
}

int sticky_pack(struct packing *packing)
{
    int r = packing->bin_count == 0 ? repack_hbp(packing) : relieve_and_house(packing);
    for (int pass = 0; r == 0 && pass < DRAIN_PASSES_MAX; pass++)
        if (!drain_pass(packing))
            break;
    return r;
}
