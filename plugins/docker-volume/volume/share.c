/* Between volumes and the QoS plugin's interface in plugins/common. */
#include "plugins/docker-volume/volume/share.h"

#include "plugins/common/ceph/image_qos.h"

int volume_set_share(struct store *store, const struct volume *volume,
                     const struct qos_terms *terms)
{
    json_auto_t *given = qos_terms_to_json(terms);
    if (!json_object_size(given))
        return 0;

    /* Open for writing, so that it cannot change pools meanwhile. */
    AUTO_IMAGE struct image image = {0};
    int rc = image_open(store, volume, true, &image);
    struct image_spec spec = {image.pool, image.namespace, volume->image};
    return rc < 0 ? rc : image_qos_set(store->cluster, &spec, terms);
}

int volume_add_share(struct store *store, const struct volume *volume, const struct image *image,
                     json_t *status)
{
    struct image_spec spec = {image->pool, image->namespace, volume->image};
    struct qos_terms terms;
    int rc = image_qos_get(store->cluster, &spec, &terms);
    if (rc < 0)
        return rc;
    json_t *share = qos_terms_to_json(&terms);
    json_object_set_new(status, "share", share);

    json_auto_t *measured = NULL;
    if (!volume->holder || qos_status_glance(store->cluster, &spec, &measured) < 0)
        return 0;
    json_t *row = json_array_get(json_object_get(measured, "images"), 0);
    if (row)
        json_object_set_new(
            share, "now",
            json_pack("{s:O*, s:O*, s:O*, s:O*}", "iops", json_object_get(row, "iops"),
                      "bytes_per_second", json_object_get(row, "bytes_per_second"), "share",
                      json_object_get(row, "share"), "state", json_object_get(row, "state")));
    return 0;
}
