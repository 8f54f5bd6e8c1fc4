/* The few ways in which a packing changes. They keep each bin's load equal to what it holds. */
#include "core/placement/packing.h"

#include "core/placement/ranking.h"

int packing_open_bin(struct packing *packing, uint32_t *bin)
{
    if (packing->bins_left == 0)
        return -ENOSPC;
    packing->bins_left--;
    *bin = (uint32_t)packing->bin_count;
    *APPEND(packing->bins, packing->bin_count, packing->bin_capacity) =
        (struct bin){.pool = NO_POOL};
    return 0;
}

void packing_move(struct packing *packing, uint32_t piece, uint32_t bin,
                  enum placement_reason reason)
{
    struct piece *moved = &packing->pieces[piece];
    if (moved->pool != NO_POOL)
        packing->bins[moved->pool].load -= moved->size;
    if (bin != NO_POOL)
        packing->bins[bin].load += moved->size;
    moved->pool = bin;
    if (moved->reason == REASON_NONE)
        moved->reason = (uint8_t)reason;
}

uint32_t packing_cut(struct packing *packing, uint32_t piece, uint64_t size)
{
    /* Doubling a million pieces for the sake of a few cuts would waste much memory. */
    if (packing->piece_count == packing->piece_capacity) {
        packing->piece_capacity += packing->piece_capacity / 8 + 16;
        packing->pieces =
            must_resize(packing->pieces, packing->piece_capacity, sizeof *packing->pieces);
    }
    struct piece *whole = &packing->pieces[piece];
    struct piece *cut = &packing->pieces[packing->piece_count];
    *cut = *whole;
    cut->size = size;
    cut->growth = whole->growth * (float)size / (float)whole->size;
    whole->size -= size;
    whole->growth -= cut->growth;
    return (uint32_t)packing->piece_count++;
}

int packing_cut_oversized(struct packing *packing)
{
    size_t bins = packing->bin_count + packing->bins_left;
    for (uint32_t i = 0, count = (uint32_t)packing->piece_count; i < count; i++) {
        const struct piece *piece = &packing->pieces[i];
        if (piece->pool != NO_POOL || !piece->divisible || piece->size <= packing->fill)
            continue;
        uint64_t cuts = (piece->size - 1) / packing->fill;
        if (cuts > bins)
            return -ENOSPC;
        bins -= cuts;
        while (cuts-- > 0)
            packing_cut(packing, i, packing->fill);
    }
    return 0;
}

static void sort_by_position(const struct packing *packing, struct members members)
{
    AUTO_FREE struct ranked *order = must_alloc(members.count, sizeof *order);
    for (size_t i = 0; i < members.count; i++)
        order[i] = (struct ranked){packing->pieces[members.pieces[i]].tenant, members.pieces[i]};
    ranking_sort(order, members.count);
    for (size_t i = 0; i < members.count; i++)
        members.pieces[i] = order[i].index;
}

size_t packing_rank(const struct packing *packing, struct members members, uint32_t position)
{
    size_t low = 0;
    size_t high = members.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (packing->pieces[members.pieces[middle]].tenant < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t packing_count_below(const struct packing *packing, struct members members, uint32_t node)
{
    uint32_t end = packing->lineage->nodes[node].end;
    if (members.count == 0 || packing->pieces[members.pieces[0]].tenant >= end ||
        packing->pieces[members.pieces[members.count - 1]].tenant < node)
        return 0;
    return packing_rank(packing, members, end) - packing_rank(packing, members, node);
}

struct members packing_select(const struct packing *packing, bool homeless)
{
    struct members members = {must_alloc(packing->piece_count, sizeof *members.pieces), 0};
    for (uint32_t piece = 0; piece < packing->piece_count; piece++)
        if ((packing->pieces[piece].pool == NO_POOL) == homeless)
            members.pieces[members.count++] = piece;
    sort_by_position(packing, members);
    return members;
}
