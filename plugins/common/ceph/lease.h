/*
 * One holder at a time, through a RADOS lock that expires. A thread renews it, so a holder that is
 * busy keeps it and one that is killed loses it after `seconds`. A holder that stalls can act just
 * after lease_held() said yes, so guard what must never happen twice with compare-and-swap too.
 */
#pragma once

#include "plugins/common/ceph/cluster.h"

struct lease;

/*
 * Prepares to hold the lease `name`, such as "qos", in the catalog's pool, which it creates if need
 * be. Daemons take `seconds` from `tenantry lease time`.
 */
int lease_open(struct cluster *cluster, const char *name, double seconds, struct lease **lease);
/* Gives the lease up if it is held, so that a standby need not wait. */
void lease_close(struct lease *lease);
DEFINE_AUTO(lease, lease_close)

/* Tries once. 0 if the lease is now held, or still is; -EBUSY, naming the holder, if it is not. */
int lease_acquire(struct lease *lease);
/* Whether it is still ours, without I/O. Once false, it stays so until lease_acquire(). */
bool lease_held(struct lease *lease);

/* Who holds a lease, as "HOST pid N", or NULL. The caller frees it. Creates nothing. */
int lease_holder(struct cluster *cluster, const char *name, char **holder);

/* The name of the lease's object in the catalog's pool. The caller frees it. */
char *lease_object(const char *name);
/* For a lease on something that is gone: if it is held, removes its object. Close it next. */
void lease_discard(struct lease *lease);
