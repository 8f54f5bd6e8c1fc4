/*
 * An image's own QoS terms, and what tenantry-qos has to say about it.
 *
 * The terms are in the image's metadata, so they follow it through a rename or a live migration,
 * pass to its clones, and go when it goes. The status is stored nowhere: the daemon answers a RADOS
 * notification with it, so it is never stale and costs no writes.
 */
#pragma once

#include "core/qos/terms.h"
#include "plugins/common/ceph/cluster.h"

#define QOS_TERMS_KEY     "tenantry.qos.terms"
#define QOS_STATUS_OBJECT "qos.status" /* in the catalog's pool; the daemons watch it */
#define QOS_WEIGHT_MAX    1e6

struct image_spec {
    const char *pool;
    const char *namespace; /* "" for the default one */
    const char *name;
};

/* The stored terms; all 0 if there are none. -ENOENT if there is no such image. */
int image_qos_get(struct cluster *cluster, const struct image_spec *image, struct qos_terms *terms);
/*
 * Replaces the terms, whether or not the image is in use, and tells the daemon if one is running.
 * -EINVAL, with nothing changed, if they do not pass qos_terms_check().
 */
int image_qos_set(struct cluster *cluster, const struct image_spec *image,
                  const struct qos_terms *terms);
/* The same, for the terms that `edit` makes of the present ones. It may run more than once. */
int image_qos_update(struct cluster *cluster, const struct image_spec *image,
                     void (*edit)(struct qos_terms *terms, const void *context),
                     const void *context);

/* -EINVAL for a weight out of range, a limit too low to enforce, or a reserve above its limit. */
int qos_terms_check(const struct qos_terms *terms);
/* The members that are set, under their names in struct qos_terms. */
json_t *qos_terms_to_json(const struct qos_terms *terms);
/* Reads the value of QOS_TERMS_KEY, which may be NULL. On failure the terms are all 0. */
int qos_terms_parse(const char *stored, struct qos_terms *terms);

/*
 * Asks the running daemon for what `tenantry qos show --format json` prints (see docs/qos.md), with
 * only `image` among its "images" unless that is NULL. An image that has been idle for long is not
 * listed. -ESRCH if no daemon answers, which takes 12 s just after one was killed.
 */
int qos_status_fetch(struct cluster *cluster, const struct image_spec *image, json_t **status);
/* The same in at most 3 s, for a caller that may take a slow daemon for none. */
int qos_status_glance(struct cluster *cluster, const struct image_spec *image, json_t **status);
