/* The gate's state is a book of one record; the changed objects are the omap keys of an object. */
#include "plugins/rados-placement/protocol/gate.h"

#include <inttypes.h>
#include <string.h>

#define STATE_KEY "state"

enum {
    GATE_VERSION = 1
};

int gate_attach(struct cluster *cluster, const char *namespace, struct gate **result)
{
    AUTO(gate) *gate = NEW(struct gate);
    gate->cluster = cluster;
    gate->namespace = must_copy(namespace);

    int rc = catalog_open(cluster, namespace, GATE_OBJECT, &gate->book);
    if (rc == 0)
        rc = catalog_open_pool(cluster, namespace, &gate->io);
    if (rc == 0)
        *result = TAKE(gate);
    return rc;
}

void gate_detach(struct gate *gate)
{
    if (!gate)
        return;
    if (gate->io)
        rados_ioctx_destroy(gate->io);
    catalog_close(gate->book);
    free(gate->namespace);
    free(gate);
}

int gate_read(struct gate *gate, struct gate_state *state)
{
    json_auto_t *record = NULL;
    int rc = catalog_get(gate->book, STATE_KEY, &record, &state->revision);
    if (rc == 0 && record)
        rc = json_check_version(record, GATE_VERSION, "the tenant's gate");
    state->closed = json_is_true(json_object_get(record, "closed"));
    state->switched = json_count_at(record, "switched");
    return rc;
}

int gate_write(struct gate *gate, struct gate_state *state)
{
    json_auto_t *changes =
        json_pack("{s:{s:i, s:b, s:I}}", STATE_KEY, "version", GATE_VERSION, "closed",
                  state->closed, "switched", (json_int_t)state->switched);
    int rc = catalog_commit(gate->book, changes, state->revision);
    if (rc == 0)
        state->revision++;
    return rc;
}

int gate_open(struct gate *gate, struct gate_state *state)
{
    int rc;
    do {
        rc = gate_read(gate, state);
        if (rc < 0 || (!state->closed && state->revision > 0))
            return rc;
        state->closed = false;
        rc = gate_write(gate, state);
    } while (rc == -ECANCELED);
    return rc;
}

int notify_watchers(rados_ioctx_t io, const char *object, const char *message, unsigned seconds,
                    struct replies *replies)
{
    size_t length = 0;
    int rc = rados_notify2(io, object, message, (int)strlen(message), seconds * UINT64_C(1000),
                           &replies->buffer, &length);
    if (length > 0 && (rc == 0 || rc == -ETIMEDOUT))
        rc = rados_decode_notify_response(replies->buffer, length, &replies->answers,
                                          &replies->answer_count, &replies->silent,
                                          &replies->silent_count);
    return rc < 0 ? fail_errno(rc, "cannot notify the watchers of %s", object) : 0;
}

void replies_free(struct replies *replies)
{
    rados_free_notify_response(replies->answers, replies->answer_count, replies->silent);
    rados_buffer_free(replies->buffer);
    *replies = (struct replies){0};
}

int gate_announce(struct gate *gate, const json_t *message, unsigned seconds, json_t *answers)
{
    AUTO_FREE char *text = message ? json_to_text(message) : must_copy("");
    AUTO_REPLIES struct replies replies = {0};
    int rc = notify_watchers(gate->io, GATE_OBJECT, text, seconds, &replies);
    if (rc < 0)
        return rc;

    for (size_t i = 0; answers && i < replies.answer_count; i++) {
        const struct notify_ack_t *answer = &replies.answers[i];
        if (answer->payload_len > 0)
            json_array_append_new(answers,
                                  json_loadb(answer->payload, answer->payload_len, 0, NULL));
    }
    if (replies.silent_count > 0)
        return fail(-ETIMEDOUT, "the tenant's application client.%" PRIu64 " does not answer",
                    replies.silent[0].notifier_id);
    return 0;
}

int gate_note_change(struct gate *gate, const char *object)
{
    AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
    rados_write_op_omap_set(op, &object, (const char *[]){""}, (size_t[]){0}, 1);
    int rc = rados_write_op_operate(op, gate->io, GATE_CHANGES, NULL, 0);
    return rc < 0 ? fail_errno(rc, "cannot tell the mover that %s has changed", object) : 0;
}

static int read_changes(struct gate *gate, size_t most, struct strings *objects)
{
    AUTO_READ_OP rados_read_op_t op = rados_create_read_op();
    rados_omap_iter_t keys;
    unsigned char more;
    char *key, *value;
    size_t length;

    rados_read_op_omap_get_keys2(op, "", most, &keys, &more, NULL);
    int rc = rados_read_op_operate(op, gate->io, GATE_CHANGES, 0);
    while (rc == 0 && rados_omap_get_next(keys, &key, &value, &length) == 0 && key)
        strings_add(objects, key);
    rados_omap_get_end(keys);
    return rc == -ENOENT ? 0 : rc;
}

int gate_take_changes(struct gate *gate, size_t most, struct strings *objects)
{
    int rc = read_changes(gate, most, objects);
    if (rc == 0 && objects->count > 0) {
        AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
        rados_write_op_omap_rm_keys(op, (const char *const *)objects->items, objects->count);
        rc = rados_write_op_operate(op, gate->io, GATE_CHANGES, NULL, 0);
    }
    return rc < 0 ? fail_errno(rc, "cannot take the list of changed objects") : 0;
}
