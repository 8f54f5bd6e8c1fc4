/* The book "rebalance": the record "begun", and "move/00000001" and so on. */
#include "plugins/rados-placement/rebalance/agenda.h"

#include "plugins/common/clock.h"

#define BEGUN_KEY "begun"
#define MOVE_KEY  "move/"

enum {
    RECORD_VERSION = 1,
    MOVES_MAX = 100000, /* in one commit; the next round of the rebalance plans the rest */
};

static int cancelled(void)
{
    return fail(-ECANCELED, "the rebalance has been cancelled");
}

int agenda_open(struct cluster *cluster, struct catalog **agenda)
{
    return catalog_open(cluster, NULL, "rebalance", agenda);
}

int agenda_begin(struct catalog *agenda)
{
    json_auto_t *changes = json_pack("{s:{s:i, s:I}}", BEGUN_KEY, "version", RECORD_VERSION, "at",
                                     (json_int_t)clock_wall());
    return catalog_commit(agenda, changes, CATALOG_ANY_REVISION);
}

int agenda_fill(struct catalog *agenda, const json_t *moves)
{
    json_auto_t *begun = NULL;
    uint64_t revision;
    int r = catalog_get(agenda, BEGUN_KEY, &begun, &revision);
    if (r < 0 || !begun)
        return r < 0 ? r : cancelled();

    json_auto_t *changes = json_object();
    for (size_t i = 0; i < json_array_size(moves) && i < MOVES_MAX; i++) {
        AUTO_FREE char *key = must_format(MOVE_KEY "%08zu", i + 1);
        json_t *record = json_copy(json_array_get(moves, i));
        json_object_set_new(record, "version", json_integer(RECORD_VERSION));
        json_object_set_new(changes, key, record);
    }
    r = catalog_commit(agenda, changes, revision);
    return r == -ECANCELED ? cancelled() : r;
}

static int check_move(const json_t *move)
{
    static const char *const required[] = {"tenant", "id", "from", "to", "class"};
    int r = json_check_version(move, RECORD_VERSION, "a move of the unfinished rebalance");
    for (size_t i = 0; r == 0 && i < COUNT_OF(required); i++)
        if (!json_text_at(move, required[i]))
            r = fail(-EBADMSG, "a move of the unfinished rebalance has no \"%s\"", required[i]);
    return r;
}

int agenda_moves(struct catalog *agenda, json_t **moves)
{
    json_auto_t *records = NULL;
    int r = catalog_load(agenda, MOVE_KEY, &records, NULL);
    const char *key;
    json_t *move;
    json_object_foreach (records, key, move)
        r = r < 0 ? r : check_move(move);
    if (r == 0)
        *moves = TAKE(records);
    return r;
}

int agenda_check(struct catalog *agenda, const char *key)
{
    json_auto_t *move = NULL;
    int r = catalog_get(agenda, key, &move, NULL);
    return r < 0 || move ? r : cancelled();
}

int agenda_tick_off(struct catalog *agenda, const char *key)
{
    json_auto_t *changes = json_pack("{s:n}", key);
    return catalog_commit(agenda, changes, CATALOG_ANY_REVISION);
}

int agenda_end(struct catalog *agenda, bool *existed)
{
    int r;
    do {
        json_auto_t *records = NULL;
        uint64_t revision;
        r = catalog_load(agenda, "", &records, &revision);
        *existed = json_object_size(records) > 0;
        if (r < 0 || !*existed)
            return r;
        for (void *at = json_object_iter(records); at; at = json_object_iter_next(records, at))
            json_object_iter_set_new(records, at, json_null());
        r = catalog_commit(agenda, records, revision);
    } while (r == -ECANCELED);
    return r;
}
