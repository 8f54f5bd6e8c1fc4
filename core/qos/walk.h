/* A large round's images outgrow the cache, so a pass fetches ahead. Private to core/qos. */
#pragma once

#include "core/qos/controller.h"

enum {
    WALK_AHEAD = 12, /* images */
    CACHE_LINE = 64,
};

/* images[index], for a loop that goes through all `count` of them in order. */
static inline struct qos_image *walk(struct qos_image **images, size_t index, size_t count)
{
    if (index + WALK_AHEAD < count)
        for (size_t offset = 0; offset < sizeof **images; offset += CACHE_LINE)
            __builtin_prefetch((const char *)images[index + WALK_AHEAD] + offset);
    return images[index];
}
