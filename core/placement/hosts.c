/*
 * How closely a guest is related to a bin comes from counting, for each of its ancestors, the
 * members below that ancestor. Members are sorted, so each count is a binary search.
 */
#include "core/placement/hosts.h"

#include <math.h>

#include "core/placement/families.h"
#include "core/placement/prices.h"
#include "core/placement/ranking.h"

enum {
    BINS_EACH_WAY = 6,   /* priced on either side of a guest, and among the newly opened */
    ARRIVALS_SEEN = 8,   /* the latest of a bin's arrivals stand for them all */
    SMALL_IN_MARGIN = 8, /* so many small groups fit between AF and RF */
};

static void note_room(struct hosts *hosts, uint32_t bin)
{
    const struct packing *packing = hosts->packing;
    const struct host *host = &hosts->all[bin];
    if (host->retired || packing->bins[bin].closed || host->content.size > packing->fill)
        rooms_close(&hosts->rooms, host->slot);
    else
        rooms_set(&hosts->rooms, host->slot, packing->fill - host->content.size);
}

static struct group summarise(const struct packing *packing, struct members members)
{
    if (members.count <= 1)
        return members.count ? group_of_piece(packing, members.pieces[0]) : (struct group){0};
    AUTO(families) *families = families_new(packing, members);
    return families_top(families)->group;
}

static void deal_out_members(struct hosts *hosts)
{
    const struct piece *pieces = hosts->packing->pieces;
    for (size_t i = 0; i < hosts->placed.count; i++)
        hosts->all[pieces[hosts->placed.pieces[i]].pool].members.count++;
    uint32_t *next = hosts->member_store = must_alloc(hosts->placed.count, sizeof *next);
    for (size_t bin = 0; bin < hosts->count; bin++) {
        size_t count = hosts->all[bin].members.count;
        hosts->all[bin].members = (struct members){next, 0};
        next += count;
    }
    for (size_t i = 0; i < hosts->placed.count; i++) {
        struct members *members = &hosts->all[pieces[hosts->placed.pieces[i]].pool].members;
        members->pieces[members->count++] = hosts->placed.pieces[i];
    }
}

struct hosts *hosts_survey(struct packing *packing)
{
    struct hosts *hosts = NEW(struct hosts);
    hosts->packing = packing;
    hosts->placed = packing_select(packing, false);
    hosts->count = hosts->capacity = hosts->surveyed = packing->bin_count;
    hosts->all = must_alloc(hosts->count, sizeof *hosts->all);
    hosts->row = must_alloc(hosts->count, sizeof *hosts->row);
    deal_out_members(hosts);
    for (size_t i = 0; i < packing->piece_count; i++) {
        const struct piece *piece = &packing->pieces[i];
        if (piece->pool == NO_POOL || !packing->bins[piece->pool].closed)
            hosts->total += piece->size;
    }

    for (uint32_t bin = 0; bin < hosts->count; bin++) {
        struct host *host = &hosts->all[bin];
        host->content = summarise(packing, host->members);
        host->retired = host->members.count == 0;
        hosts->row[bin].index = bin;
        if (host->retired)
            continue;
        hosts->row[bin].key = packing->pieces[host->members.pieces[host->members.count / 2]].tenant;
        hosts->active += !packing->bins[bin].closed;
    }
    ranking_sort(hosts->row, hosts->count);
    for (uint32_t slot = 0; slot < hosts->count; slot++) {
        hosts->all[hosts->row[slot].index].slot = slot;
        note_room(hosts, hosts->row[slot].index);
    }
    return hosts;
}

void hosts_free(struct hosts *hosts)
{
    if (!hosts)
        return;
    members_free(&hosts->placed);
    rooms_free(&hosts->rooms);
    free(hosts->member_store);
    free(hosts->all);
    free(hosts->row);
    free(hosts->arrivals);
    free(hosts);
}

/* The sum, over the members, of the depth of their common ancestor with `node`. */
static double shared_with_members(const struct packing *packing, struct members members,
                                  uint32_t node)
{
    const struct lineage_node *nodes = packing->lineage->nodes;
    double sum = 0;
    for (int steps = 0; node != TREE_ROOT; steps++, node = nodes[node].parent) {
        size_t below = packing_count_below(packing, members, node);
        if (below == members.count || steps == TREE_DEPTH_MAX)
            return sum + (double)below * nodes[node].depth;
        sum += (double)below;
    }
    return sum;
}

static struct group with_guest(const struct hosts *hosts, uint32_t bin, struct guest guest)
{
    const struct lineage *lineage = hosts->packing->lineage;
    const struct host *host = &hosts->all[bin];
    double sum = shared_with_members(hosts->packing, host->members, guest.root);
    double count = (double)host->members.count;
    uint32_t next = host->last_arrival;
    for (int seen = 0; next != 0 && seen < ARRIVALS_SEEN; seen++) {
        const struct arrival *arrival = &hosts->arrivals[next - 1];
        uint32_t ancestor = lineage_common_ancestor(lineage, arrival->guest.root, guest.root);
        sum += (double)arrival->guest.group.count * lineage->nodes[ancestor].depth;
        count += arrival->guest.group.count;
        next = arrival->previous;
    }
    return group_join(host->content, guest.group, count > 0 ? sum / count : 0);
}

struct group hosts_remainder(const struct hosts *hosts, uint32_t bin, struct guest leaving)
{
    const struct host *host = &hosts->all[bin];
    double others = (double)host->members.count - leaving.group.count;
    double own = (double)leaving.group.count * hosts->packing->lineage->nodes[leaving.root].depth;
    double sum = shared_with_members(hosts->packing, host->members, leaving.root) - own;
    return group_without(host->content, leaving.group, others > 0 ? sum / others : 0);
}

static void consider(const struct hosts *hosts, struct guest guest, uint32_t bin,
                     struct offer *best)
{
    double price = price_of_content(hosts->packing, with_guest(hosts, bin, guest)) -
                   price_of_content(hosts->packing, hosts->all[bin].content);
    if (price < best->price)
        *best = (struct offer){bin, price};
}

static uint32_t bin_in_slot(const struct hosts *hosts, size_t slot)
{
    return slot < hosts->surveyed ? hosts->row[slot].index : (uint32_t)slot;
}

static size_t slot_near(const struct hosts *hosts, uint32_t position)
{
    size_t low = 0;
    size_t high = hosts->surveyed;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (hosts->row[middle].key < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Prices the first few bins with room among the slots `first` to `end`, from either end. */
static void consider_slots(const struct hosts *hosts, struct guest guest, size_t first, size_t end,
                           bool backwards, struct offer *best)
{
    for (int found = 0; found < BINS_EACH_WAY; found++) {
        size_t slot = backwards ? rooms_previous(&hosts->rooms, end, guest.group.size)
                                : rooms_next(&hosts->rooms, first, guest.group.size);
        if (slot < first || slot >= end)
            return;
        consider(hosts, guest, bin_in_slot(hosts, slot), best);
        if (backwards)
            end = slot;
        else
            first = slot + 1;
    }
}

/* Prices the bins of the pieces just before and after the guest, wherever in the row they are. */
static void consider_next_of_kin(const struct hosts *hosts, struct guest guest, uint64_t most,
                                 struct offer *best)
{
    const struct packing *packing = hosts->packing;
    size_t start = packing_rank(packing, hosts->placed, guest.root);
    size_t end = packing_rank(packing, hosts->placed, packing->lineage->nodes[guest.root].end);
    const size_t ranks[] = {start - 1, start, end - 1, end};
    for (size_t i = 0; i < COUNT_OF(ranks); i++) {
        if (ranks[i] >= hosts->placed.count)
            continue;
        uint32_t bin = packing->pieces[hosts->placed.pieces[ranks[i]]].pool;
        if (bin != NO_POOL && !hosts->all[bin].retired && !packing->bins[bin].closed &&
            hosts->all[bin].content.size + guest.group.size <= most)
            consider(hosts, guest, bin, best);
    }
}

bool hosts_is_small(const struct hosts *hosts, uint64_t size)
{
    return size <= (hosts->packing->limit - hosts->packing->fill) / SMALL_IN_MARGIN;
}

struct offer hosts_find(const struct hosts *hosts, struct guest guest, enum welcome welcome)
{
    const struct packing *packing = hosts->packing;
    bool squeezes_in = welcome == WELCOME_AS_NEWCOMER && hosts_is_small(hosts, guest.group.size);
    size_t middle = slot_near(hosts, guest.root);
    struct offer best = {NO_POOL, INFINITY};
    consider_next_of_kin(hosts, guest, squeezes_in ? packing->limit : packing->fill, &best);
    consider_slots(hosts, guest, 0, middle, true, &best);
    consider_slots(hosts, guest, middle, hosts->surveyed, false, &best);
    consider_slots(hosts, guest, hosts->surveyed, hosts->count, true, &best);

    bool found = best.bin != NO_POOL;
    if (welcome == WELCOME_IN_OPEN_BINS || packing->bins_left == 0 ||
        (found && (packing->frugal || hosts_is_small(hosts, guest.group.size))))
        return best;
    double price = price_of_new_bin(packing, hosts->total, hosts->active) +
                   price_of_content(packing, guest.group);
    return price < best.price ? (struct offer){NO_POOL, price} : best;
}

int hosts_book(struct hosts *hosts, struct guest guest, struct offer offer, uint32_t *bin)
{
    *bin = offer.bin;
    if (*bin == NO_POOL) {
        if (isinf(offer.price) || packing_open_bin(hosts->packing, bin) < 0)
            return -ENOSPC;
        APPEND(hosts->all, hosts->count, hosts->capacity)->slot = *bin;
        hosts->active++;
    }
    struct host *host = &hosts->all[*bin];
    struct group joined = with_guest(hosts, *bin, guest);
    *APPEND(hosts->arrivals, hosts->arrival_count, hosts->arrival_capacity) =
        (struct arrival){guest, *bin, host->last_arrival, host->content};
    host->last_arrival = (uint32_t)hosts->arrival_count;
    host->content = joined;
    note_room(hosts, *bin);
    return 0;
}

void hosts_cancel(struct hosts *hosts, size_t arrival_count)
{
    while (hosts->arrival_count > arrival_count) {
        const struct arrival *arrival = &hosts->arrivals[--hosts->arrival_count];
        hosts->all[arrival->bin].content = arrival->before;
        hosts->all[arrival->bin].last_arrival = arrival->previous;
        note_room(hosts, arrival->bin);
    }
}

void hosts_retire(struct hosts *hosts, uint32_t bin, bool retired)
{
    hosts->all[bin].retired = retired;
    note_room(hosts, bin);
}

void hosts_recount(struct hosts *hosts, uint32_t bin)
{
    struct host *host = &hosts->all[bin];
    size_t kept = 0;
    for (size_t i = 0; i < host->members.count; i++)
        if (hosts->packing->pieces[host->members.pieces[i]].pool == bin)
            host->members.pieces[kept++] = host->members.pieces[i];
    host->members.count = kept;
    host->content = summarise(hosts->packing, host->members);
    note_room(hosts, bin);
}
