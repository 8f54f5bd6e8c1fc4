/*
 * HBP puts a subtree that fits a bin into the first bin with room, and takes any other apart, its
 * largest child first. FFD does the same with single pieces. Both fill bins to AF.
 */
#include "core/placement/repack.h"

#include "core/placement/families.h"
#include "core/placement/ranking.h"
#include "core/placement/rooms.h"

static void note_room(const struct packing *packing, struct rooms *rooms, uint32_t bin,
                      uint64_t load)
{
    if (packing->bins[bin].closed || load > packing->fill)
        rooms_close(rooms, bin);
    else
        rooms_set(rooms, bin, packing->fill - load);
}

static struct rooms measure_rooms(const struct packing *packing)
{
    struct rooms rooms = {0};
    for (uint32_t bin = 0; bin < packing->bin_count; bin++)
        note_room(packing, &rooms, bin, packing->bins[bin].load);
    return rooms;
}

/* Chooses a bin and books `size` in it. What is larger than a bin gets an empty one to itself. */
static int first_fit(struct packing *packing, struct rooms *rooms, uint64_t size, uint32_t *bin)
{
    size_t found = rooms_next(rooms, 0, size < packing->fill ? size : packing->fill);
    if (found != ROOMS_NONE)
        *bin = (uint32_t)found;
    else if (packing_open_bin(packing, bin) < 0)
        return -ENOSPC;
    note_room(packing, rooms, *bin, packing->bins[*bin].load + size);
    return 0;
}

/* A bin that holds a single indivisible piece is no reason to repack: nothing would help it. */
static bool can_be_relieved(const struct packing *packing, const struct piece *piece)
{
    uint64_t load = packing->bins[piece->pool].load;
    return load > packing->limit && !piece->fixed && piece->size > 0 &&
           (piece->divisible || piece->size <= load / 2);
}

void repack_start_over(struct packing *packing)
{
    bool needed = false;
    AUTO_FREE bool *overfull = must_alloc(packing->bin_count, sizeof *overfull);
    for (size_t i = 0; i < packing->piece_count; i++) {
        const struct piece *piece = &packing->pieces[i];
        if (piece->pool != NO_POOL && can_be_relieved(packing, piece))
            needed = overfull[piece->pool] = true;
    }
    for (uint32_t i = 0; needed && i < packing->piece_count; i++) {
        const struct piece *piece = &packing->pieces[i];
        if (piece->pool != NO_POOL && !piece->fixed &&
            (!packing->bins[piece->pool].closed || overfull[piece->pool]))
            packing_move(packing, i, NO_POOL, REASON_REPACK);
    }
}

int repack_hbp(struct packing *packing)
{
    if (packing_cut_oversized(packing) < 0)
        return -ENOSPC;
    AUTO_MEMBERS struct members homeless = packing_select(packing, true);
    if (homeless.count == 0)
        return 0;

    CLEANUP(rooms_free) struct rooms rooms = measure_rooms(packing);
    AUTO(families) *families = families_new(packing, homeless);
    AUTO_DESCENT struct descent walk = descent_start(families);
    for (const struct family *family; (family = descent_next(&walk));) {
        if (family->group.size > packing->fill && family->child_count > 0) {
            descent_enter(&walk, family);
            continue;
        }
        uint32_t bin;
        if (first_fit(packing, &rooms, family->group.size, &bin) == 0)
            families_move(families, family, packing, bin, REASON_NEW);
        else if (packing->frugal && family->child_count > 0)
            descent_enter(&walk, family);
        else
            return -ENOSPC;
    }
    return 0;
}

int repack_ffd(struct packing *packing)
{
    if (packing_cut_oversized(packing) < 0)
        return -ENOSPC;
    AUTO_FREE struct ranked *order = must_alloc(packing->piece_count, sizeof *order);
    size_t count = 0;
    for (uint32_t i = 0; i < packing->piece_count; i++)
        if (packing->pieces[i].pool == NO_POOL)
            order[count++] = (struct ranked){largest_first(packing->pieces[i].size), i};
    ranking_sort(order, count);

    CLEANUP(rooms_free) struct rooms rooms = measure_rooms(packing);
    for (size_t i = 0; i < count; i++) {
        uint32_t bin;
        if (first_fit(packing, &rooms, packing->pieces[order[i].index].size, &bin) < 0)
            return -ENOSPC;
        packing_move(packing, order[i].index, bin, REASON_NEW);
    }
    return 0;
}
