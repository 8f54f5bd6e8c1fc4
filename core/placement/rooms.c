/* A tournament tree: node 1 is the top, and slot s is leaf `width` + s. */
#include "core/placement/rooms.h"

#include <string.h>

static uint64_t larger_child(const struct rooms *rooms, size_t node)
{
    uint64_t left = rooms->most[2 * node];
    uint64_t right = rooms->most[2 * node + 1];
    return left > right ? left : right;
}

static void widen(struct rooms *rooms, size_t slot)
{
    struct rooms wider = {.width = 16};
    while (wider.width <= slot)
        wider.width *= 2;
    wider.most = must_alloc(2 * wider.width, sizeof *wider.most);
    if (rooms->width)
        memcpy(wider.most + wider.width, rooms->most + rooms->width,
               rooms->width * sizeof *wider.most);
    for (size_t node = wider.width - 1; node > 0; node--)
        wider.most[node] = larger_child(&wider, node);
    free(rooms->most);
    *rooms = wider;
}

static void store(struct rooms *rooms, size_t slot, uint64_t value)
{
    if (slot >= rooms->width)
        widen(rooms, slot);
    size_t node = rooms->width + slot;
    rooms->most[node] = value;
    for (node /= 2; node > 0 && rooms->most[node] != larger_child(rooms, node); node /= 2)
        rooms->most[node] = larger_child(rooms, node);
}

void rooms_set(struct rooms *rooms, size_t slot, uint64_t room)
{
    store(rooms, slot, room + 1);
}

void rooms_close(struct rooms *rooms, size_t slot)
{
    store(rooms, slot, 0);
}

size_t rooms_next(const struct rooms *rooms, size_t from, uint64_t size)
{
    if (from >= rooms->width || rooms->most[1] <= size)
        return ROOMS_NONE;
    size_t node = rooms->width + from;
    while (rooms->most[node] <= size) {
        while (node % 2 == 1)
            node /= 2;
        if (node == 0)
            return ROOMS_NONE;
        node++;
    }
    while (node < rooms->width)
        node = rooms->most[2 * node] > size ? 2 * node : 2 * node + 1;
    return node - rooms->width;
}

size_t rooms_previous(const struct rooms *rooms, size_t end, uint64_t size)
{
    if (end > rooms->width)
        end = rooms->width;
    if (end == 0 || rooms->most[1] <= size)
        return ROOMS_NONE;
    size_t node = rooms->width + end - 1;
    while (rooms->most[node] <= size) {
        while (node % 2 == 0)
            node /= 2;
        if (node == 1)
            return ROOMS_NONE;
        node--;
    }
    while (node < rooms->width)
        node = rooms->most[2 * node + 1] > size ? 2 * node + 1 : 2 * node;
    return node - rooms->width;
}

void rooms_free(struct rooms *rooms)
{
    free(rooms->most);
    *rooms = (struct rooms){0};
}
