/* Open addressing with linear probing. Removal shifts entries back, so there are no tombstones. */
#include "core/base/map.h"

#include <string.h>

#include "core/base/memory.h"
#include "core/base/random.h"

uint64_t hash_bytes(const void *bytes, size_t length, uint64_t seed)
{
    struct random mixer = {seed ^ length};
    const char *at = bytes;
    while (length) {
        uint64_t word = 0;
        size_t step = length < sizeof word ? length : sizeof word;
        memcpy(&word, at, step);
        mixer.state = random_next(&mixer) ^ word;
        at += step;
        length -= step;
    }
    return random_next(&mixer);
}

/* Seeded by an address, which differs from run to run, so that names cannot be made to collide. */
static uint64_t hash_key(const char *key)
{
    static const char anchor;
    return hash_bytes(key, strlen(key), (uintptr_t)&anchor);
}

/* The slot that holds `key`, or the free one where it belongs. */
static struct map_entry *probe(const struct map *map, const char *key, uint64_t hash)
{
    size_t mask = map->capacity - 1;
    for (size_t i = hash & mask;; i = (i + 1) & mask) {
        struct map_entry *slot = &map->slots[i];
        if (!slot->key || (slot->hash == hash && strcmp(slot->key, key) == 0))
            return slot;
    }
}

static struct map_entry *find(const struct map *map, const char *key)
{
    if (!map->count)
        return NULL;
    struct map_entry *slot = probe(map, key, hash_key(key));
    return slot->key ? slot : NULL;
}

static void grow(struct map *map)
{
    struct map grown = {.count = map->count, .capacity = map->capacity ? map->capacity * 2 : 16};
    grown.slots = must_alloc(grown.capacity, sizeof *grown.slots);
    MAP_FOREACH (entry, map)
        *probe(&grown, entry->key, entry->hash) = *entry;
    free(map->slots);
    *map = grown;
}

void *map_get(const struct map *map, const char *key)
{
    const struct map_entry *entry = find(map, key);
    return entry ? entry->value : NULL;
}

bool map_has(const struct map *map, const char *key)
{
    return find(map, key) != NULL;
}

void *map_put(struct map *map, const char *key, void *value)
{
    if (map->count * 4 >= map->capacity * 3)
        grow(map);

    uint64_t hash = hash_key(key);
    struct map_entry *slot = probe(map, key, hash);
    if (!slot->key) {
        *slot = (struct map_entry){.key = must_copy(key), .hash = hash};
        map->count++;
    }
    void *old = slot->value;
    slot->value = value;
    return old;
}

void *map_remove(struct map *map, const char *key)
{
    struct map_entry *entry = find(map, key);
    if (!entry)
        return NULL;

    void *value = entry->value;
    free(entry->key);
    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(entry - map->slots);
    for (size_t i = (hole + 1) & mask; map->slots[i].key; i = (i + 1) & mask) {
        size_t displacement = (i - map->slots[i].hash) & mask;
        if (displacement >= ((i - hole) & mask)) {
            map->slots[hole] = map->slots[i];
            hole = i;
        }
    }
    map->slots[hole] = (struct map_entry){0};
    map->count--;
    return value;
}

void map_free(struct map *map, void (*release)(void *))
{
    MAP_FOREACH (entry, map) {
        if (release)
            release(entry->value);
        free(entry->key);
    }
    free(map->slots);
    *map = (struct map){0};
}

struct map_entry *map_next(const struct map *map, const struct map_entry *previous)
{
    for (size_t i = previous ? (size_t)(previous - map->slots) + 1 : 0; i < map->capacity; i++)
        if (map->slots[i].key)
            return &map->slots[i];
    return NULL;
}
