/* All journals are records of one book, by namespace, so that one read finds every unfinished move.
 */
#include "plugins/rados-placement/move/journal.h"

#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "plugins/common/clock.h"
#include "plugins/common/log.h"
#include "plugins/rados-placement/move/mover.h"
#include "plugins/rados-placement/protocol/gate.h"

#define BEACON   "mover.%s"
#define MAKE_WAY "make way"

enum {
    JOURNAL_VERSION = 1,
    ANSWER_SECONDS = 2,
    MAKE_WAY_SECONDS = 120,
};

static const char *const state_names[] = {
    "checking", "copying", "catching-up", "switching", "deleting", "images", "finishing", "undoing",
};

const char *move_state_name(enum move_state state)
{
    return state_names[state];
}

static json_t *describe_self(struct cluster *cluster)
{
    char host[256] = "";
    AUTO_FREE char *address = cluster_address(cluster);
    gethostname(host, sizeof host - 1);
    AUTO_FREE char *name = must_format("%s pid %d", host, (int)getpid());
    return json_pack("{s:I, s:s?, s:o}", "client",
                     (json_int_t)rados_get_instance_id(cluster->rados), "address", address, "name",
                     json_from_text(name));
}

static json_t *to_json(const struct journal *journal, json_t *mover)
{
    bool planned = journal->before.namespace != NULL;
    return json_pack(
        "{s:i, s:I, s:s, s:O, s:s, s:b, s:o*, s:o*, s:O*, s:I, s:I, s:I, s:I, s:f, s:o*}",
        "version", JOURNAL_VERSION, "id", (json_int_t)journal->id, "tenant", journal->path,
        "request", journal->request, "state", move_state_name(journal->state), "cancelled",
        journal->cancelled, "before", planned ? layout_to_json(&journal->before) : NULL, "after",
        planned ? layout_to_json(&journal->after) : NULL, "image", journal->image, "target_id",
        (json_int_t)journal->target_id, "objects", (json_int_t)journal->objects, "images",
        (json_int_t)journal->images, "bytes", (json_int_t)journal->bytes, "started",
        journal->started, "mover", mover);
}

static void forget(struct journal *journal)
{
    json_decref(TAKE(journal->request));
    json_decref(TAKE(journal->image));
    layout_free(&journal->before);
    layout_free(&journal->after);
}

static int from_json(struct journal *journal, const json_t *record)
{
    size_t state = 0;
    while (state < COUNT_OF(state_names) &&
           !text_equal(state_names[state], json_text_at(record, "state")))
        state++;

    forget(journal);
    journal->id = json_count_at(record, "id");
    journal->request = json_incref(json_object_get(record, "request"));
    journal->image = json_incref(json_object_get(record, "image"));
    journal->cancelled = json_is_true(json_object_get(record, "cancelled"));
    journal->target_id = (int64_t)json_count_at(record, "target_id");
    journal->objects = json_count_at(record, "objects");
    journal->images = json_count_at(record, "images");
    journal->bytes = json_count_at(record, "bytes");
    journal->started = json_number_at(record, "started");
    if (state == COUNT_OF(state_names) || !journal->id || !json_text_at(journal->request, "to"))
        return fail(-EBADMSG, "the journal of its move is damaged");
    journal->state = (enum move_state)state;
    if (journal->state == MOVE_CHECKING)
        return 0;
    int rc = layout_from_json(json_object_get(record, "before"), &journal->before);
    return rc < 0 ? rc : layout_from_json(json_object_get(record, "after"), &journal->after);
}

/* A record for a move that has yet to start. Its id fits the 53 bits that any JSON reader keeps. */
static json_t *new_record(json_t *request)
{
    uint64_t bits;
    if (getrandom(&bits, sizeof bits, 0) != sizeof bits)
        abort();
    return json_pack("{s:I, s:O, s:s, s:f}", "id", (json_int_t)(bits >> 11 | 1), "request", request,
                     "state", move_state_name(MOVE_CHECKING), "started", clock_wall());
}

static int fetch(struct journal *journal, json_t **record, uint64_t *revision)
{
    int rc = catalog_get(journal->book, journal->namespace, record, revision);
    if (rc < 0 || !*record)
        return rc;
    return json_check_version(*record, JOURNAL_VERSION, "the journal of the move");
}

/* Stores `record`, whose reference it takes; NULL removes the journal. */
static int commit(struct journal *journal, json_t *record, uint64_t revision)
{
    json_auto_t *changes = json_pack("{s:o?}", journal->namespace, record);
    return catalog_commit(journal->book, changes, revision);
}

/* Replaces the record, as long as it names this mover. */
static int replace(struct journal *journal, json_t *record)
{
    json_auto_t *wanted = record;
    int rc;
    do {
        json_auto_t *present = NULL;
        uint64_t revision;
        rc = fetch(journal, &present, &revision);
        if (rc < 0)
            return rc;
        if (json_count_at(json_object_get(present, "mover"), "client") !=
            rados_get_instance_id(journal->cluster->rados))
            return fail(-ESHUTDOWN, "another mover has taken over");
        rc = commit(journal, json_incref(wanted), revision);
    } while (rc == -ECANCELED);
    return rc;
}

static void on_notice(void *argument, uint64_t notice, uint64_t watch, uint64_t sender, void *data,
                      size_t length)
{
    struct journal *journal = argument;
    if (sender != rados_get_instance_id(journal->cluster->rados) && length == strlen(MAKE_WAY) &&
        memcmp(data, MAKE_WAY, length) == 0)
        journal->displaced = true;
    rados_notify_ack(journal->io, journal->beacon, notice, watch, NULL, 0);
}

static int watch_beacon(struct journal *journal)
{
    if (journal->watch)
        rados_unwatch2(journal->io, journal->watch);

    AUTO_WRITE_OP rados_write_op_t op = rados_create_write_op();
    rados_write_op_create(op, LIBRADOS_CREATE_IDEMPOTENT, NULL);
    int rc = rados_write_op_operate(op, journal->io, journal->beacon, NULL, 0);
    if (rc == 0)
        rc = rados_watch2(journal->io, journal->beacon, &journal->watch, on_notice, NULL, journal);
    if (rc == 0)
        return 0;
    journal->watch = 0;
    return fail_errno(rc, "cannot watch the journal of the move");
}

void journal_keep_alive(struct journal *journal)
{
    if (!journal->watch || rados_watch_check(journal->io, journal->watch) < 0)
        watch_beacon(journal);
}

/* 1 if the mover answers, which takes no time unless it was killed in the last half minute. */
static int is_alive(rados_ioctx_t io, const char *namespace, const json_t *mover,
                    const char *message)
{
    AUTO_FREE char *beacon = must_format(BEACON, namespace);
    AUTO_REPLIES struct replies replies = {0};
    int rc = notify_watchers(io, beacon, message, ANSWER_SECONDS, &replies);
    for (size_t i = 0; rc == 0 && i < replies.answer_count; i++)
        if (replies.answers[i].notifier_id == json_count_at(mover, "client"))
            return 1;
    return rc;
}

static int fence(struct journal *journal, const json_t *mover)
{
    log_info("taking over the move of %s from %s, which does not answer", journal->path,
             json_text_at(mover, "name"));
    int rc = cluster_fence(journal->cluster, json_text_at(mover, "address"));
    return rc < 0 ? fail_context(rc, "cannot fence its last mover") : 0;
}

/* -ECANCELED means "look again". */
static int clear_the_way(struct journal *journal, const json_t *record, bool cancel)
{
    json_t *mover = json_object_get(record, "mover");
    if (!mover || json_count_at(mover, "client") == rados_get_instance_id(journal->cluster->rados))
        return 0;

    int rc = is_alive(journal->io, journal->namespace, mover, cancel ? MAKE_WAY : "");
    if (rc > 0)
        return fail(cancel ? -ECANCELED : -EBUSY, "%s is moving it now",
                    json_text_at(mover, "name"));
    if (rc < 0)
        return rc;

    /* A mover that left in good order meanwhile needs its connection for other moves. */
    json_auto_t *present = NULL;
    rc = fetch(journal, &present, NULL);
    if (rc == 0 && !json_equal(json_object_get(present, "mover"), mover))
        return fail(-ECANCELED, "its mover keeps changing");
    return rc < 0 ? rc : fence(journal, mover);
}

static int try_claim(struct journal *journal, json_t *request, bool cancel)
{
    json_auto_t *record = NULL;
    uint64_t revision;
    int rc = fetch(journal, &record, &revision);
    if (rc < 0)
        return rc;
    if (!record && !request)
        return fail(-ENOENT, "it has no unfinished move");
    if (!record)
        record = new_record(request);

    rc = from_json(journal, record);
    if (rc == 0 && request && (journal->cancelled || !json_equal(request, journal->request)))
        return fail(-EBUSY,
                    "another move of it, to %s, is unfinished; see to that with `tenantry move "
                    "--resume` or `--cancel`",
                    json_text_at(journal->request, "to"));
    if (rc == 0)
        rc = watch_beacon(journal);
    if (rc == 0)
        rc = clear_the_way(journal, record, cancel);
    if (rc < 0)
        return rc;
    journal->cancelled |= cancel;
    return commit(journal, to_json(journal, describe_self(journal->cluster)), revision);
}

int journal_claim(struct cluster *cluster, const char *namespace, const char *path, json_t *request,
                  bool cancel, struct journal **result)
{
    AUTO(journal) *journal = NEW(struct journal);
    journal->cluster = cluster;
    journal->path = must_copy(path);
    journal->namespace = must_copy(namespace);
    journal->beacon = must_format(BEACON, namespace);

    int rc = catalog_open(cluster, NULL, MOVES_BOOK, &journal->book);
    if (rc == 0)
        rc = catalog_open_pool(cluster, NULL, &journal->io);
    if (rc < 0)
        return rc;

    double deadline = clock_now() + MAKE_WAY_SECONDS;
    while ((rc = try_claim(journal, request, cancel)) == -ECANCELED && clock_now() < deadline)
        clock_sleep(0.05);
    if (rc < 0)
        return rc == -ECANCELED ? -EBUSY : rc;
    journal->owned = true;
    *result = TAKE(journal);
    return 0;
}

int journal_save(struct journal *journal)
{
    journal_keep_alive(journal);
    return replace(journal, to_json(journal, describe_self(journal->cluster)));
}

int journal_finish(struct journal *journal)
{
    int rc = replace(journal, NULL);
    if (rc < 0)
        return rc;
    journal->owned = false;
    if (journal->watch)
        rados_unwatch2(journal->io, journal->watch);
    journal->watch = 0;
    /* If the next move has begun, its mover finds its watch gone and makes the beacon again. */
    rados_remove(journal->io, journal->beacon);
    return 0;
}

/* Only the mover's name goes: what is in memory may be ahead of what has been done. */
static void release(struct journal *journal)
{
    json_auto_t *record = NULL;
    if (fetch(journal, &record, NULL) < 0 || !record)
        return;
    json_object_del(record, "mover");
    replace(journal, json_incref(record));
}

void journal_close(struct journal *journal)
{
    if (!journal)
        return;
    AUTO_FREE char *last_failure = must_copy(failure());
    if (journal->owned)
        release(journal);
    if (journal->watch)
        rados_unwatch2(journal->io, journal->watch);
    rados_watch_flush(journal->cluster->rados);
    ioctx_at_scope_end(&journal->io);
    catalog_close(journal->book);
    forget(journal);
    free(journal->path);
    free(journal->namespace);
    free(journal->beacon);
    free(journal);
    failure_set(0, FAILURE_PLAIN, "%s", last_failure);
}

/* The name of the record's mover, or NULL. With `probe`, also NULL if it does not answer. */
static const char *mover_name(struct cluster *cluster, const char *namespace, const json_t *record,
                              bool probe)
{
    AUTO_IOCTX rados_ioctx_t io = NULL;
    const json_t *mover = json_object_get(record, "mover");
    if (probe && mover && catalog_open_pool(cluster, NULL, &io) == 0 &&
        is_alive(io, namespace, mover, "") == 0)
        return NULL;
    return json_text_at(mover, "name");
}

static int list_moves(struct cluster *cluster, bool probe, json_t **moves)
{
    AUTO(catalog) *book = NULL;
    json_auto_t *records = NULL;
    int rc = catalog_open(cluster, NULL, MOVES_BOOK, &book);
    if (rc == 0)
        rc = catalog_load(book, "", &records, NULL);
    if (rc < 0)
        return rc;

    json_auto_t *list = json_array();
    const char *namespace;
    json_t *record;
    json_object_foreach (records, namespace, record) {
        AUTO_FREE char *path = NULL;
        const char *known = json_text_at(record, "tenant");
        rc = json_check_version(record, JOURNAL_VERSION, "the journal of a move");
        if (rc == 0)
            rc = tenant_current_path(cluster, namespace, known ? known : "", &path);
        if (rc < 0 && rc != -ENOENT)
            return rc;
        json_array_append_new(
            list,
            json_pack("{s:s?, s:s?, s:s?, s:f, s:s?}", "tenant", path ? path : known, "to",
                      json_text_at(json_object_get(record, "request"), "to"), "state",
                      json_text_at(record, "state"), "started", json_number_at(record, "started"),
                      "mover", mover_name(cluster, namespace, record, probe)));
    }
    *moves = json_incref(list);
    return 0;
}

int moves_list(struct cluster *cluster, json_t **moves)
{
    return list_moves(cluster, false, moves);
}

int moves_list_probed(struct cluster *cluster, json_t **moves)
{
    return list_moves(cluster, true, moves);
}
