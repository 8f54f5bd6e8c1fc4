/* Storing an image's terms, and the asking side of the daemon's status. */
#include "plugins/common/ceph/image_qos.h"

#include <string.h>

#include "core/qos/controller.h"
#include "plugins/common/ceph/catalog.h"
#include "plugins/common/ceph/image_header.h"

enum {
    FORMAT_VERSION = 1,
    ATTEMPTS = 20,
    ANSWER_TIMEOUT_MS = 3000, /* waited out only while a dead daemon's watch lingers */
    PATIENT_ASKS = 4,         /* together as long as it lingers */
};

static const char *const terms_keys[] = {QOS_TERMS_KEY, NULL};

int qos_terms_check(const struct qos_terms *terms)
{
    if (terms->weight != 0 &&
        !(terms->weight >= 1 / QOS_WEIGHT_MAX && terms->weight <= QOS_WEIGHT_MAX))
        return fail(-EINVAL, "a weight must be from 0.000001 to 1000000");
    if (terms->limit_iops > 0 && terms->limit_iops < QOS_LOWEST_LIMIT)
        return fail(-EINVAL, "a limit must be at least %d operations a second", QOS_LOWEST_LIMIT);
    if ((terms->limit_iops > 0 && terms->reserve_iops > terms->limit_iops) ||
        (terms->limit_bytes > 0 && terms->reserve_bytes > terms->limit_bytes))
        return fail(-EINVAL, "the reserve would be above the limit");
    return 0;
}

static void put_count(json_t *object, const char *key, uint64_t count)
{
    if (count > 0)
        json_object_set_new(object, key, json_integer((json_int_t)count));
}

json_t *qos_terms_to_json(const struct qos_terms *terms)
{
    json_t *json = json_object();

    if (terms->weight > 0)
        json_object_set_new(json, "weight", json_real(terms->weight));
    put_count(json, "reserve_iops", terms->reserve_iops);
    put_count(json, "reserve_bytes", terms->reserve_bytes);
    put_count(json, "limit_iops", terms->limit_iops);
    put_count(json, "limit_bytes", terms->limit_bytes);
    return json;
}

int qos_terms_parse(const char *stored, struct qos_terms *terms)
{
    json_auto_t *record = NULL;

    *terms = (struct qos_terms){0};
    if (!stored)
        return 0;

    int rc = json_parse_record(stored, strlen(stored), FORMAT_VERSION, QOS_TERMS_KEY, &record);

    if (rc < 0)
        return rc;

    struct qos_terms parsed = {
        .weight = json_number_at(record, "weight"),
        .reserve_iops = json_count_at(record, "reserve_iops"),
        .reserve_bytes = json_count_at(record, "reserve_bytes"),
        .limit_iops = json_count_at(record, "limit_iops"),
        .limit_bytes = json_count_at(record, "limit_bytes"),
    };

    if (qos_terms_check(&parsed) < 0)
        return fail_context(-EBADMSG, QOS_TERMS_KEY);
    *terms = parsed;
    return 0;
}

static int open_image(struct cluster *cluster, const struct image_spec *image, rados_ioctx_t *io,
                      char **id)
{
    int rc = cluster_open_pool(cluster, image->pool, image->namespace, io);

    if (rc < 0)
        return rc;
    rc = image_find_id(*io, image->name, id);
    return rc < 0 ? fail_context(rc, "%s%s%s", image->pool, *image->namespace ? "/" : "",
                                 image->namespace)
                  : 0;
}

int image_qos_get(struct cluster *cluster, const struct image_spec *image, struct qos_terms *terms)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    AUTO_FREE char *id = NULL;
    AUTO_IMAGE_HEADER struct image_header header = {0};
    int rc = open_image(cluster, image, &io, &id);

    if (rc == 0)
        rc = image_header_read(io, id, terms_keys, &header);
    return rc < 0 ? rc : qos_terms_parse(json_text_at(header.metadata, QOS_TERMS_KEY), terms);
}

/* Of the daemons that answered, the one in charge speaks for all. */
static json_t *choose_answer(const struct notify_ack_t *answers, size_t count)
{
    json_t *chosen = NULL;

    for (size_t i = 0; i < count; i++) {
        json_auto_t *answer = json_loadb(answers[i].payload, answers[i].payload_len, 0, NULL);
        const char *role = json_text_at(json_object_get(answer, "daemon"), "role");

        if (role && (!chosen || text_equal(role, "active"))) {
            json_decref(chosen);
            chosen = json_incref(answer);
        }
    }
    return chosen;
}

/* Gives 0 and no status if a daemon is on record, but none has answered. */
static int ask_daemons(struct cluster *cluster, const struct image_spec *image, bool changed,
                       json_t **status)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    json_auto_t *request = json_pack("{s:i, s:b}", "version", FORMAT_VERSION, "changed", changed);
    struct notify_ack_t *answers = NULL;
    struct notify_timeout_t *silent = NULL;
    size_t reply_length = 0, answer_count = 0, silent_count = 0;
    char *reply = NULL;

    if (image) {
        json_object_set_new(request, "pool", json_from_text(image->pool));
        json_object_set_new(request, "namespace", json_from_text(image->namespace));
        json_object_set_new(request, "image", json_from_text(image->name));
    }

    AUTO_FREE char *text = json_to_text(request);
    int rc = catalog_open_pool(cluster, NULL, &io);

    *status = NULL;
    if (rc == 0)
        rc = rados_notify2(io, QOS_STATUS_OBJECT, text, (int)strlen(text), ANSWER_TIMEOUT_MS,
                           &reply, &reply_length);
    if (reply_length > 0 &&
        rados_decode_notify_response(reply, reply_length, &answers, &answer_count, &silent,
                                     &silent_count) == 0) {
        *status = choose_answer(answers, answer_count);
        rados_free_notify_response(answers, answer_count, silent);
    }
    rados_buffer_free(reply);
    if (*status || silent_count > 0)
        return 0;
    if (rc < 0 && rc != -ENOENT && reply_length == 0)
        return fail_errno(rc, "cannot reach tenantry-qos through the pool \"%s\"",
                          cluster->catalog_pool);
    return -ESRCH;
}

static int fetch_status(struct cluster *cluster, const struct image_spec *image, int asks,
                        json_t **status)
{
    json_auto_t *answer = NULL;
    int rc = 0;

    for (int i = 0; i < asks && rc == 0 && !answer; i++)
        rc = ask_daemons(cluster, image, false, &answer);
    if (rc == -ESRCH || (rc == 0 && !answer))
        return fail(-ESRCH, "tenantry-qos is not running");
    if (rc == 0)
        rc = json_check_version(answer, FORMAT_VERSION, "the status of tenantry-qos");
    if (rc == 0)
        *status = TAKE(answer);
    return rc;
}

int qos_status_fetch(struct cluster *cluster, const struct image_spec *image, json_t **status)
{
    return fetch_status(cluster, image, PATIENT_ASKS, status);
}

int qos_status_glance(struct cluster *cluster, const struct image_spec *image, json_t **status)
{
    return fetch_status(cluster, image, 1, status);
}

static int store_terms(rados_ioctx_t io, const char *id, const struct image_header *header,
                       const struct qos_terms *terms)
{
    json_auto_t *record = qos_terms_to_json(terms);
    bool empty = json_object_size(record) == 0;

    json_object_set_new(record, "version", json_integer(FORMAT_VERSION));

    AUTO_FREE char *text = json_to_text(record);
    json_auto_t *changes = json_pack("{s:s?}", QOS_TERMS_KEY, empty ? NULL : text);

    return image_header_write(io, id, header, changes);
}

static int update_once(rados_ioctx_t io, const char *id,
                       void (*edit)(struct qos_terms *terms, const void *context),
                       const void *context)
{
    AUTO_IMAGE_HEADER struct image_header header = {0};
    struct qos_terms terms;
    int rc = image_header_read(io, id, terms_keys, &header);

    if (rc < 0)
        return rc;
    /* Terms that are damaged may be replaced, but not those of a later release. */
    rc = qos_terms_parse(json_text_at(header.metadata, QOS_TERMS_KEY), &terms);
    if (rc == -EPROTONOSUPPORT)
        return rc;
    edit(&terms, context);
    rc = qos_terms_check(&terms);
    return rc < 0 ? rc : store_terms(io, id, &header, &terms);
}

int image_qos_update(struct cluster *cluster, const struct image_spec *image,
                     void (*edit)(struct qos_terms *terms, const void *context),
                     const void *context)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    AUTO_FREE char *id = NULL;
    json_auto_t *ignored = NULL;
    int rc = open_image(cluster, image, &io, &id);

    if (rc < 0)
        return rc;
    rc = -ECANCELED;
    for (int attempt = 0; attempt < ATTEMPTS && rc == -ECANCELED; attempt++)
        rc = update_once(io, id, edit, context);
    /* A daemon that misses this finds the change when it next looks at the image. */
    if (rc == 0)
        ask_daemons(cluster, image, true, &ignored);
    return rc;
}

static void replace_terms(struct qos_terms *terms, const void *replacement)
{
    *terms = *(const struct qos_terms *)replacement;
}

int image_qos_set(struct cluster *cluster, const struct image_spec *image,
                  const struct qos_terms *terms)
{
    return image_qos_update(cluster, image, replace_terms, terms);
}
