/*
 * A lease is an exclusive, expiring cls_lock on the object "lease.NAME". The OSD counts its time
 * from when a request arrives, and we count from before it was sent and stop early, so a holder
 * always thinks that it has lost the lease before a rival can get it.
 */
#include "plugins/common/ceph/lease.h"

#include <limits.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "plugins/common/ceph/catalog.h"
#include "plugins/common/clock.h"
#include "plugins/common/lock.h"

#define LOCK_NAME "tenantry"

/* As fractions of the lease time. */
static const double RENEW_EVERY = 0.2;
static const double TRUST_FOR = 0.9;

struct lease {
    rados_ioctx_t io;
    char *name;
    char *object;
    char *cookie; /* "HOST pid N", which is also how others name the holder */
    double seconds;
    _Atomic double held_until;
    pthread_t renewer;
    pthread_mutex_t lock; /* one request at a time; guards `closing` */
    pthread_cond_t closed;
    bool closing;
};

char *lease_object(const char *name)
{
    return must_format("lease.%s", name);
}

static int request(struct lease *lease, uint8_t flags)
{
    struct timespec length = clock_timespec(lease->seconds);
    struct timeval duration = {length.tv_sec, length.tv_nsec / 1000};
    double sent = clock_now();
    int rc = rados_lock_exclusive(lease->io, lease->object, LOCK_NAME, lease->cookie, "", &duration,
                                  flags);
    /* A renewal that comes back late must not revive what lease_held() has already denied. */
    if (rc == 0 && (flags == LIBRADOS_LOCK_FLAG_MAY_RENEW || lease_held(lease)))
        lease->held_until = sent + lease->seconds * TRUST_FOR;
    else if (rc == -EBUSY || rc == -ENOENT)
        lease->held_until = 0;
    return rc;
}

static void *keep_renewing(void *argument)
{
    struct lease *lease = argument;
    HOLD(&lease->lock);
    while (!lease->closing) {
        struct timespec next = clock_timespec(clock_now() + lease->seconds * RENEW_EVERY);
        pthread_cond_clockwait(&lease->closed, &lease->lock, CLOCK_MONOTONIC, &next);
        if (!lease->closing && lease_held(lease))
            request(lease, LIBRADOS_LOCK_FLAG_MUST_RENEW);
    }
    return NULL;
}

static void lease_free(struct lease *lease)
{
    rados_ioctx_destroy(lease->io);
    free(lease->name);
    free(lease->object);
    free(lease->cookie);
    free(lease);
}

int lease_open(struct cluster *cluster, const char *name, double seconds, struct lease **result)
{
    rados_ioctx_t io;
    int rc = catalog_create_pool(cluster);
    if (rc == 0)
        rc = catalog_open_pool(cluster, NULL, &io);
    if (rc < 0)
        return rc;

    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    struct lease *lease = NEW(struct lease);
    *lease = (struct lease){
        .io = io,
        .name = must_copy(name),
        .object = lease_object(name),
        .cookie = must_format("%s pid %d", host, getpid()),
        .seconds = seconds,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .closed = PTHREAD_COND_INITIALIZER,
    };
    rc = -pthread_create(&lease->renewer, NULL, keep_renewing, lease);
    if (rc != 0) {
        lease_free(lease);
        return fail_errno(rc, "cannot start a thread for the lease \"%s\"", name);
    }
    *result = lease;
    return 0;
}

void lease_close(struct lease *lease)
{
    if (!lease)
        return;
    {
        HOLD(&lease->lock);
        lease->closing = true;
        pthread_cond_signal(&lease->closed);
    }
    pthread_join(lease->renewer, NULL);
    if (lease_held(lease))
        rados_unlock(lease->io, lease->object, LOCK_NAME, lease->cookie);
    lease_free(lease);
}

static int find_holder(rados_ioctx_t io, const char *object, char **holder)
{
    char tag[64], client[256], cookie[256], address[256];
    size_t lengths[] = {sizeof tag, sizeof client, sizeof cookie, sizeof address};
    int exclusive;
    ssize_t count = rados_list_lockers(io, object, LOCK_NAME, &exclusive, tag, &lengths[0], client,
                                       &lengths[1], cookie, &lengths[2], address, &lengths[3]);
    *holder = count > 0 ? must_copy(cookie) : NULL;
    return count < 0 && count != -ENOENT ? fail_errno((int)count, "cannot read %s", object) : 0;
}

int lease_acquire(struct lease *lease)
{
    if (lease_held(lease))
        return 0;

    HOLD(&lease->lock);
    int rc = request(lease, LIBRADOS_LOCK_FLAG_MAY_RENEW);
    if (rc != -EBUSY)
        return rc < 0 ? fail_errno(rc, "cannot take the lease \"%s\"", lease->name) : 0;

    AUTO_FREE char *holder = NULL;
    find_holder(lease->io, lease->object, &holder);
    return fail(-EBUSY, "the lease \"%s\" is held by %s", lease->name,
                holder ? holder : "another process");
}

bool lease_held(struct lease *lease)
{
    return clock_now() < lease->held_until;
}

int lease_holder(struct cluster *cluster, const char *name, char **holder)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    AUTO_FREE char *object = lease_object(name);
    *holder = NULL;
    int rc = catalog_open_pool(cluster, NULL, &io);
    if (rc < 0)
        return rc == -ENOENT ? 0 : rc;
    return find_holder(io, object, holder);
}

void lease_discard(struct lease *lease)
{
    HOLD(&lease->lock);
    if (!lease_held(lease))
        return;
    lease->held_until = 0;
    rados_remove(lease->io, lease->object);
}
