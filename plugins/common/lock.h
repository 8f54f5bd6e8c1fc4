/* A mutex held until the end of a scope: `HOLD(&cache->lock);` */
#pragma once

#include <pthread.h>

#include "core/base/memory.h"

#define HOLD(mutex)                                                                                \
    CLEANUP(unlock_at_scope_end) __attribute__((unused)) pthread_mutex_t *held_ = lock_now(mutex)

static inline pthread_mutex_t *lock_now(pthread_mutex_t *mutex)
{
    pthread_mutex_lock(mutex);
    return mutex;
}

static inline void unlock_at_scope_end(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}
