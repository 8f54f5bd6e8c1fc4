/* A radix sort that skips the bytes in which all keys agree, and insertion for short lists. */
#include "core/placement/ranking.h"

#include <stdbool.h>
#include <string.h>

#include "core/base/memory.h"

enum {
    SHORT_LIST = 48
};

static void sort_by_insertion(struct ranked *list, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct ranked entry = list[i];
        size_t at = i;
        for (; at > 0 && list[at - 1].key > entry.key; at--)
            list[at] = list[at - 1];
        list[at] = entry;
    }
}

static void sort_by_byte(const struct ranked *from, struct ranked *to, size_t count, unsigned shift)
{
    size_t starts[257] = {0};
    for (size_t i = 0; i < count; i++)
        starts[((from[i].key >> shift) & 0xff) + 1]++;
    for (size_t byte = 1; byte < 256; byte++)
        starts[byte] += starts[byte - 1];
    for (size_t i = 0; i < count; i++)
        to[starts[(from[i].key >> shift) & 0xff]++] = from[i];
}

void ranking_sort(struct ranked *list, size_t count)
{
    if (count <= SHORT_LIST) {
        sort_by_insertion(list, count);
        return;
    }
    uint64_t differing = 0;
    bool sorted = true;
    for (size_t i = 1; i < count; i++) {
        differing |= list[i].key ^ list[0].key;
        sorted = sorted && list[i - 1].key <= list[i].key;
    }
    if (sorted)
        return;

    AUTO_FREE struct ranked *spare = must_resize(NULL, count, sizeof *spare);
    struct ranked *current = list;
    for (unsigned shift = 0; shift < 64; shift += 8) {
        if (((differing >> shift) & 0xff) == 0)
            continue;
        struct ranked *other = current == list ? spare : list;
        sort_by_byte(current, other, count, shift);
        current = other;
    }
    if (current != list)
        memcpy(list, current, count * sizeof *list);
}

uint64_t highest_first(float value)
{
    /* The bits of an IEEE 754 number order like its magnitude. */
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits & 0x80000000U ? bits : 0x7fffffffU - bits;
}
