/*
 * The volumes that are mounted on this host, and who asked for them.
 *
 * Docker's count of users cannot be trusted alone: it may send Mount twice for one Unmount, or no
 * Unmount at all. So a volume is unmounted only when the kernel also shows it in no container. The
 * kernel's tables are the truth, and each call brings the host in line with them.
 */
#pragma once

#include "plugins/docker-volume/host/attach.h"

struct mounts;

/* `config` must outlive the result. Fails if another driver uses the same root. */
int mounts_open(const struct config *config, struct mounts **mounts);
/* Leaves every volume mounted. */
void mounts_close(struct mounts *mounts);
DEFINE_AUTO(mounts, mounts_close)

/* The functions below that take a volume need it locked, which waits for other threads. */
void mounts_lock(struct mounts *mounts, const char *name);
void mounts_unlock(struct mounts *mounts, const char *name);

/* Where the volume is mounted, or NULL. The caller frees it. This needs no lock. */
char *mounts_find(struct mounts *mounts, const char *name);

/* Mounts the volume unless it is, and counts `user` in. */
int mounts_add_user(struct mounts *mounts, const struct volume *volume, const char *user);
/* Counts `user` out, and detaches the volume if nobody is left. An unknown user is no error. */
int mounts_remove_user(struct mounts *mounts, const char *name, const char *user);
/* Detaches the volume whatever the count says. -EBUSY if it is really in use. */
int mounts_detach(struct mounts *mounts, const char *name);

/* For creation: the volume's device, and a trial mount of it. Call mounts_detach() afterwards. */
int mounts_attach(struct mounts *mounts, const struct volume *volume, struct device *device);
int mounts_try(struct mounts *mounts, const struct volume *volume, const struct device *device,
               bool fresh);

/* Clears away dead mounts, and detaches volumes that nobody uses. Locks each volume itself. */
void mounts_reconcile(struct mounts *mounts);
