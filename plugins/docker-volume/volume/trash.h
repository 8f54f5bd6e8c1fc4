/* Removing a volume, which can be undone until its time in the RBD trash is up. */
#pragma once

#include "plugins/docker-volume/volume/record.h"

/*
 * Moves the volume's image to the trash; an adopted image stays where it is. Also finishes a
 * removal, or clears away a creation, that was cut short. -EBUSY while any host has the volume
 * attached.
 */
int volume_remove(struct store *store, const struct volume *volume);

/* Brings back a removed volume. `id` may be NULL if the trash has only one of this name. */
int volume_recover(struct store *store, const char *name, const char *id);

/* Finishes removals that were cut short, and deletes volumes whose time is up. Logs what fails. */
void trash_sweep(struct store *store);
