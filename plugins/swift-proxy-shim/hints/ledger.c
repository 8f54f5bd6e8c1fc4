/*
 * A ledger is read through listings alone, since names say all that belief needs. Records sort
 * before hints. While there are few hints, one listing shows everything.
 */
#include "plugins/swift-proxy-shim/hints/ledger.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"
#include "plugins/common/http/url.h"
#include "plugins/common/json.h"
#include "plugins/common/log.h"
#include "plugins/swift-proxy-shim/cluster/service.h"

#define SURVEY_PAGE 200
#define FIND_PAGE   1000
#define BODY_LIMIT  ((size_t)1 << 20)
/* A busy cluster gets this many timeouts. The watch notices sooner one that is silent altogether.
 */
#define PATIENCE 3

static _Atomic uint64_t last_stamp;

static void note_stamp(uint64_t stamp)
{
    uint64_t last = atomic_load(&last_stamp);

    while (last < stamp && !atomic_compare_exchange_weak(&last_stamp, &last, stamp))
        continue;
}

uint64_t ledger_stamp(void)
{
    note_stamp((uint64_t)(clock_wall() * 1e6));
    return atomic_fetch_add(&last_stamp, 1) + 1;
}

static uint64_t random_bits(void)
{
    uint64_t bits;

    if (getrandom(&bits, sizeof bits, 0) != sizeof bits)
        abort();
    return bits;
}

struct record_id record_id_new(void)
{
    struct record_id id;

    snprintf(id.text, sizeof id.text, "%016" PRIx64, random_bits());
    return id;
}

static struct service_request request_for(const struct cluster *cluster, const char *method,
                                          const char *name)
{
    return (struct service_request){
        method, {NULL, LEDGER_CONTAINER, name}, .patience = PATIENCE * cluster->timeout};
}

/* A missing ledger lists as an empty one. */
static int list_page(struct cluster *cluster, const char *query, json_t **page,
                     struct headers *headers)
{
    struct service_request request = request_for(cluster, "GET", NULL);

    request.query = query;
    int error = service_list(cluster, &request, page, headers);

    if (error != -ENOENT)
        return error;
    *page = json_array();
    return 0;
}

/* Whether its owner still renews a record, by the cluster's own clock. */
static bool is_live(const json_t *entry, time_t now)
{
    const char *modified = json_text_at(entry, "last_modified");
    struct tm time = {0};

    if (!modified || !strptime(modified, "%Y-%m-%dT%H:%M:%S", &time))
        return true;
    return difftime(now, timegm(&time)) <= RECORD_LIFETIME;
}

static void note_group(const struct mirror *mirror, const char *name, struct survey *survey)
{
    size_t length = strcspn(name, "/");
    AUTO_FREE char *group = must_format("%.*s/", (int)length, name);

    if (!strings_contain(&survey->groups, group))
        strings_add(&survey->groups, group);
    survey->missed |=
        mirror_set_parse(mirror, name + strlen(HINT_PREFIX), length - strlen(HINT_PREFIX));
}

static void note_record(const struct mirror *mirror, const char *name, bool live,
                        struct survey *survey)
{
    AUTO_STRINGS struct strings parts = {0};
    bool instance = text_starts_with(name, LEDGER_INSTANCE);
    bool notice = text_starts_with(name, LEDGER_NOTICE);

    strings_split(&parts, name, ".");
    if (text_equal(name, LEDGER_MEMBER)) {
        survey->member = true;
    } else if ((instance || notice) && !live) {
        strings_add(&survey->expired, name);
    } else if (instance && parts.count == 2) {
        strings_add(&survey->instances, parts.items[1]);
    } else if (notice && parts.count == 3) {
        strings_add(&survey->notices, parts.items[1]);
        survey->mending |= mirror_set_parse(mirror, parts.items[2], strlen(parts.items[2]));
    }
}

/* Returns 1 if `name` was a hint. What is no hint, and not a later release's, is passed over. */
static int add_hint(const struct cluster *cluster, const struct mirror *mirror, const char *name,
                    struct hints *hints)
{
    struct hint hint;
    int error = hint_parse_name(mirror, name, &hint);

    if (error)
        return error == -EBADMSG ? 0 : error;
    hint.found_on = cluster->bit;
    note_stamp(hint.stamp);
    hints_add(hints, &hint);
    return 1;
}

static int read_survey(const struct cluster *cluster, const struct mirror *mirror,
                       const json_t *page, time_t now, struct survey *survey)
{
    json_t *entry;
    size_t i;

    json_array_foreach (page, i, entry) {
        const char *name = json_text_at(entry, json_object_get(entry, "name") ? "name" : "subdir");

        if (!name)
            return fail(-EIO, "cluster %s lists an entry with no name", cluster->name);
        if (hint_name_is_newer(name))
            return fail(-EPROTONOSUPPORT,
                        "a later release of Tenantry stored hints on cluster %s: "
                        "upgrade this one",
                        cluster->name);
        if (!text_starts_with(name, HINT_PREFIX))
            note_record(mirror, name, is_live(entry, now), survey);
        else if (!survey->complete || add_hint(cluster, mirror, name, &survey->hints) > 0)
            note_group(mirror, name, survey);
    }
    return 0;
}

int ledger_survey(struct cluster *cluster, const struct mirror *mirror, struct survey *survey)
{
    AUTO_FREE char *query = must_format("limit=%d", SURVEY_PAGE);
    AUTO_HEADERS struct headers headers = {0};
    json_auto_t *page = NULL;
    int error = list_page(cluster, query, &page, &headers);

    *survey = (struct survey){.complete = json_array_size(page) < SURVEY_PAGE};
    if (!error && !survey->complete) {
        json_decref(TAKE(page));
        error = list_page(cluster, "delimiter=/", &page, NULL);
    }
    if (error)
        return error;
    const char *date = headers_get(&headers, "Date");
    time_t now = date ? curl_getdate(date, NULL) : -1;
    int64_t entries = header_number(headers_get(&headers, "X-Container-Object-Count"));

    cluster->is_rgw |= headers_get(&headers, "X-Container-Bytes-Used-Actual") != NULL;
    survey->entries = entries < 0 ? 0 : (uint64_t)entries;
    return read_survey(cluster, mirror, page, now < 0 ? (time_t)clock_wall() : now, survey);
}

void survey_free(struct survey *survey)
{
    strings_free(&survey->notices);
    strings_free(&survey->instances);
    strings_free(&survey->expired);
    strings_free(&survey->groups);
    hints_free(&survey->hints);
    *survey = (struct survey){0};
}

int ledger_list(struct cluster *cluster, const struct mirror *mirror, const char *prefix,
                const char *marker, unsigned limit, struct hints *hints, struct strings *names)
{
    AUTO_FREE char *after = must_copy(marker ? marker : "");
    unsigned count = 0;

    while (count < limit) {
        unsigned wanted = limit - count < FIND_PAGE ? limit - count : FIND_PAGE;
        AUTO_BUFFER struct buffer query = {0};
        json_auto_t *page = NULL;

        buffer_printf(&query, "limit=%u", wanted);
        query_add(&query, "prefix", prefix);
        query_add(&query, "marker", after);
        int result = list_page(cluster, query.data, &page, NULL);

        for (size_t i = 0; result >= 0 && i < json_array_size(page); i++) {
            const char *name = json_text_at(json_array_get(page, i), "name");

            if (!name)
                return fail(-EIO, "cluster %s lists an entry with no name", cluster->name);
            result = add_hint(cluster, mirror, name, hints);
            if (result > 0 && names)
                strings_add(names, name);
            count += result > 0;
            free(after);
            after = must_copy(name);
        }
        if (result < 0)
            return result;
        if (json_array_size(page) < wanted)
            break;
    }
    return (int)count;
}

int ledger_find(struct cluster *cluster, const struct mirror *mirror, const struct strings *groups,
                const struct hint_key *key, bool below, struct hints *hints, struct strings *names)
{
    int count = 0;

    for (size_t i = 0; i < groups->count; i++) {
        AUTO_BUFFER struct buffer prefix = {0};

        buffer_add_text(&prefix, groups->items[i]);
        hint_key_prefix(&prefix, key, below);
        int found =
            ledger_list(cluster, mirror, prefix.data, NULL, LEDGER_FIND_LIMIT, hints, names);

        if (found < 0)
            return found;
        if (found == LEDGER_FIND_LIMIT)
            return fail(-E2BIG, "cluster %s has too many hints on one name", cluster->name);
        count += found;
    }
    return count;
}

static int refused(const struct cluster *cluster, const char *action, int status)
{
    if (status < 0)
        return status;
    return fail(status == 404 ? -ENOENT : -EIO, "cluster %s answers %d to %s in " LEDGER_CONTAINER,
                cluster->name, status, action);
}

int ledger_read(struct cluster *cluster, const char *name, struct hint_detail *detail)
{
    struct service_request request = request_for(cluster, "GET", name);
    AUTO_BUFFER struct buffer body = {0};
    AUTO(call) *call = NULL;
    int status = service_ask(cluster, &request, &call);

    if (status != 200)
        return refused(cluster, "reading a hint", status);
    int error = call_read_all(call, BODY_LIMIT, &body);

    return error ? error : hint_parse_body(buffer_text(&body), body.length, detail);
}

static int store(struct cluster *cluster, const char *name, const char *body)
{
    struct service_request request = request_for(cluster, "PUT", name);
    AUTO_HEADERS struct headers headers = {0};

    headers_add(&headers, "Content-Type", "application/json");
    request.headers = &headers;
    request.body = body;
    request.length = strlen(body);
    int status = service_store(cluster, &request);

    return status_ok(status) ? 0 : refused(cluster, "storing", status);
}

int ledger_mark(struct cluster *cluster, const char *name)
{
    return store(cluster, name, "{\"version\":1}");
}

struct storing {
    struct mirror *mirror;
    const char *name, *body;
    cluster_set wanted, stored;
};

static void store_one(void *argument, unsigned i)
{
    struct storing *all = argument;
    struct cluster *cluster = &all->mirror->clusters[i];

    if (!(all->wanted & cluster->bit))
        return;
    if (store(cluster, all->name, all->body) == 0)
        all->stored |= cluster->bit;
    else
        log_warning("cannot store a hint: %s", failure());
}

cluster_set ledger_store(struct mirror *mirror, cluster_set where, struct hint *hint,
                         const struct hint_detail *detail)
{
    hint->nonce = (uint32_t)random_bits();
    AUTO_FREE char *name = hint_name(mirror, hint);
    AUTO_FREE char *body = hint_body(detail);
    struct storing all = {mirror, name, body, where};

    tasks_run(mirror->count, store_one, &all);
    hint->found_on = all.stored;
    return all.stored;
}

int ledger_remove(struct cluster *cluster, const char *name)
{
    struct service_request request = request_for(cluster, "DELETE", name);
    int status = service_ask(cluster, &request, NULL);

    return status_ok(status) || status == 404 ? 0 : refused(cluster, "a removal", status);
}
