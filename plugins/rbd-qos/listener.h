/* The answering side of qos_status_fetch(): a watch on the status object. */
#pragma once

#include "plugins/common/ceph/image_qos.h"

/*
 * Gives the status, about `image` alone unless that is NULL. `changed` says that the image's terms
 * have just been set. It runs on a thread of librados, and so must not wait on the cluster.
 */
typedef json_t *listener_answer(void *context, const struct image_spec *image, bool changed);

struct listener;

/* Creates the catalog's pool and the object if need be. A thread renews the watch if it lapses. */
int listener_start(struct cluster *cluster, listener_answer *answer, void *context,
                   struct listener **listener);
/* When it returns, `answer` is not running and will not run again. */
void listener_stop(struct listener *listener);
