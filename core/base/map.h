/* A hash map from strings to pointers. A zeroed map is an empty one. Not thread-safe. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct map_entry {
    char *key; /* the map's own copy */
    void *value;
    uint64_t hash;
};

struct map {
    struct map_entry *slots;
    size_t count;
    size_t capacity;
};

/* The value, or NULL. */
void *map_get(const struct map *map, const char *key);
bool map_has(const struct map *map, const char *key);
/* Stores `value`, and returns the one it replaces, or NULL. */
void *map_put(struct map *map, const char *key, void *value);
/* Returns the removed value, or NULL. */
void *map_remove(struct map *map, const char *key);
/* Empties the map, passing each value to `release` unless that is NULL. */
void map_free(struct map *map, void (*release)(void *));

/* The entry after `previous` (the first if NULL), in no particular order; NULL at the end. */
struct map_entry *map_next(const struct map *map, const struct map_entry *previous);

/* The body must not add or remove keys. */
#define MAP_FOREACH(entry, map)                                                                    \
    for (struct map_entry *entry = map_next(map, NULL); entry; entry = map_next(map, entry))

/* A well-mixed hash for tables in memory. It may change between releases: never store it. */
uint64_t hash_bytes(const void *bytes, size_t length, uint64_t seed);
