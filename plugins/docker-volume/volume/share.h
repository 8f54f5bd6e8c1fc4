/* A volume's share of I/O. The terms are kept with its image, where the QoS plugin finds them. */
#pragma once

#include "core/qos/terms.h"
#include "plugins/docker-volume/volume/image.h"

/* Stores the terms. With none set, an adopted image keeps its own, and a clone its parent's. */
int volume_set_share(struct store *store, const struct volume *volume,
                     const struct qos_terms *terms);

/* Adds "share" to `status`: the terms and, while the QoS plugin sees I/O, what it measures. */
int volume_add_share(struct store *store, const struct volume *volume, const struct image *image,
                     json_t *status);
