/*
 * The usual write, taken by every cluster while this instance is alone, costs nothing here. Any
 * other is compared afterwards, and whichever clusters do not hold it are named in a hint.
 */
#include "plugins/swift-proxy-shim/front/settle.h"

#include <string.h>

#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"
#include "plugins/swift-proxy-shim/hints/ledger.h"
#include "plugins/swift-proxy-shim/repair/records.h"
#include "plugins/swift-proxy-shim/repair/repair.h"

/* A difference is often another write on its way. It gets this long to arrive everywhere. */
#define SECOND_LOOK 0.05

#define UNDER_REPAIR "The only cluster that took the write is being repaired."
#define NOT_RECORDED "Some clusters missed the write, and the others cannot record that."

#define ACCOUNTS_REMEMBERED 100000

/* The writes under way to one name. */
struct writers {
    unsigned count;
    bool overlapped;
};

void settle_begin(struct settlement *settlement, struct shim *shim, const struct request *request)
{
    *settlement = (struct settlement){shim, request, path_text(&request->written), ledger_stamp(),
                                      clock_now()};
    struct writers *writers = map_get(&shim->writing, settlement->name);

    if (!writers)
        map_put(&shim->writing, settlement->name, writers = NEW(struct writers));
    writers->overlapped |= writers->count++ > 0;
}

void settle_end(struct settlement *settlement)
{
    struct writers *writers = map_get(&settlement->shim->writing, settlement->name);

    if (--writers->count == 0)
        free(map_remove(&settlement->shim->writing, settlement->name));
    free(settlement->name);
}

/* "X-Remove-Container-Read" changes "x-container-read". */
static void list_fields(const struct request *request, struct strings *fields)
{
    HEADERS_FOREACH (header, &request->headers) {
        bool removal = header_starts_with(header->name, "X-Remove-");
        AUTO_FREE char *name = must_format("%s%s", removal ? "x-" : "",
                                           header->name + (removal ? strlen("X-Remove-") : 0));

        header_lower(name);
        if (copy_keeps_header(&request->written, name) && !strings_contain(fields, name))
            strings_add(fields, name);
    }
}

static struct hint_detail describe(const struct request *request, const struct call *call)
{
    struct hint_detail detail = {.path = path_copy(&request->written)};
    const char *set = headers_get(&request->headers, "X-Delete-At");
    /* A copy inherits the expiry of its source, and the answer tells it. */
    int64_t expires = header_number(set ? set : headers_get(&call->response, "X-Delete-At"));

    if (request->written.object) {
        etag_bare(headers_get(&call->response, "Etag"), detail.etag);
        detail.expires = expires < 0 || request_is(request, "DELETE") ? 0 : (uint64_t)expires;
    } else if (!request->archive && !request_is(request, "DELETE")) {
        list_fields(request, &detail.fields);
    }
    return detail;
}

static enum hint_kind kind_of(const struct settlement *settlement, const struct fan *fan,
                              const struct hint_detail *detail)
{
    const struct request *request = settlement->request;

    if (request->archive)
        return HINT_TREE;
    if (request_is(request, "DELETE"))
        return HINT_DELETE;
    if (request->written.object)
        return request_is(request, "POST") ? HINT_POST : HINT_PUT;
    for (size_t i = 0; i < detail->fields.count; i++)
        if (copy_header_grants(detail->fields.items[i]))
            return HINT_PUT;
    FOREACH_CLUSTER (i, settlement->holders & settlement->believed)
        if (fan_result(fan, i) == 201)
            return HINT_PUT;
    return HINT_POST;
}

/* Whether the answers themselves show that the clusters may differ. */
static bool answers_differ(const struct settlement *settlement, const struct fan *fan,
                           const struct hint_detail *detail)
{
    if (!detail->path.object || request_is(settlement->request, "POST") ||
        request_is(settlement->request, "DELETE"))
        return false;
    FOREACH_CLUSTER (i, settlement->holders) {
        char etag[ETAG_SIZE];

        etag_bare(headers_get(&fan->legs[i].call->response, "Etag"), etag);
        if (fan_result(fan, i) != 201 || !text_equal(etag, detail->etag))
            return true;
    }
    return false;
}

static bool shows_write(const struct copy *copy, enum hint_kind kind,
                        const struct hint_detail *detail)
{
    char etag[ETAG_SIZE];

    if (kind == HINT_DELETE)
        return !copy->exists;
    return copy->exists && kind == HINT_PUT && *detail->etag &&
           text_equal(etag_bare(headers_get(&copy->headers, "Etag"), etag), detail->etag);
}

/* Metadata of a container or an account is merged, so only this write's fields are its business. */
static bool agree(const struct hint_detail *detail, const struct copy *a, const struct copy *b)
{
    if (detail->path.object)
        return copies_same(&detail->path, a, b);
    for (size_t i = 0; i < detail->fields.count; i++)
        if (!text_equal(headers_get(&a->headers, detail->fields.items[i]),
                        headers_get(&b->headers, detail->fields.items[i])))
            return false;
    return a->exists == b->exists;
}

/*
 * The holders that agree with the best witness. Repair may have overwritten this write on a cluster
 * under a notice, and a long upload may have lost to an older timestamp anywhere. Sets the kind to
 * what the witness holds by now; but a POST never decides on content.
 */
static cluster_set compare(const struct settlement *settlement, const struct hint_detail *detail,
                           enum hint_kind *kind)
{
    struct copy copies[MAX_CLUSTERS];
    cluster_set seen =
        copies_inspect(settlement->shim->mirror, settlement->holders, &detail->path, copies);
    cluster_set safe =
        settlement->holders & ~watch_mended_since(settlement->shim->watch, settlement->began);
    cluster_set own = 0, right = safe;

    FOREACH_CLUSTER (i, seen)
        own |= (cluster_set)shows_write(&copies[i], *kind, detail) << i;
    cluster_set choices[] = {seen & safe & own, seen & safe & settlement->believed,
                             *kind == HINT_POST ? 0 : seen & safe, safe ? 0 : seen};

    for (size_t n = 0; n < COUNT_OF(choices); n++) {
        if (!choices[n])
            continue;
        const struct copy *witness = &copies[set_first(choices[n])];

        right = 0;
        FOREACH_CLUSTER (i, seen)
            right |= (cluster_set)agree(detail, witness, &copies[i]) << i;
        if (detail->path.object && *kind != HINT_POST)
            *kind = witness->exists ? HINT_PUT : HINT_DELETE;
        break;
    }
    FOREACH_CLUSTER (i, seen)
        copy_free(&copies[i]);
    return right;
}

static cluster_set find_right(const struct settlement *settlement, const struct fan *fan,
                              const struct hint_detail *detail, enum hint_kind *kind)
{
    struct watch *watch = settlement->shim->watch;
    const struct writers *writers = map_get(&settlement->shim->writing, settlement->name);
    cluster_set right = settlement->holders;
    enum hint_kind wanted = *kind;

    if (set_size(right) > 1 && wanted != HINT_TREE &&
        (writers->overlapped || !watch_alone_since(watch, settlement->began) ||
         answers_differ(settlement, fan, detail))) {
        right = compare(settlement, detail, kind);
        if (right != settlement->holders && task_sleep(SECOND_LOOK)) {
            *kind = wanted;
            right = compare(settlement, detail, kind);
        }
    }
    cluster_set mended = right & watch_mended_since(watch, settlement->began);

    /* A copy that repair has on its way would bring a deleted object back, after the comparison. */
    if (mended && (wanted == HINT_TREE || (wanted == HINT_DELETE && detail->path.object &&
                                           watch_awaits_repair(watch, &detail->path, mended))))
        right &= ~mended;
    return right;
}

/*
 * 1, 0 or an error. A cluster says 404 for a missing container before it asks who the client is,
 * or may.
 */
static int deletion_was_allowed(const struct settlement *settlement, unsigned speaker)
{
    const struct path *path = &settlement->request->written;
    AUTO_COPY struct copy container = {0};

    if (path->object &&
        copy_inspect(&settlement->shim->mirror->clusters[speaker],
                     &(struct path){path->account, path->container}, &container) < 0)
        return fail(-EIO, NOT_RECORDED);
    return container.exists;
}

static cluster_set store(const struct settlement *settlement, struct hint *hint,
                         const struct hint_detail *detail)
{
    struct shim *shim = settlement->shim;

    hint->key = hint_key_of(&detail->path);
    hint->stamp = settlement->stamp;
    if (ledger_store(shim->mirror, settlement->holders & watch_reachable(shim->watch), hint,
                     detail))
        watch_publish(shim->watch, hint);
    return hint->found_on;
}

/* A fill copies only the accounts on record, so the record must not wait for the repair thread. */
static void enrol_account(const struct settlement *settlement)
{
    struct shim *shim = settlement->shim;
    const char *account = settlement->request->written.account;
    struct job job = {shim->mirror, .standing.reachable = settlement->changed};

    if (map_has(&shim->enrolled, account))
        return;
    if (record_account(&job, account) < 0 || settlement->changed != shim->mirror->all)
        repairer_note_account(shim->repairer, account);
    if (shim->enrolled.count >= ACCOUNTS_REMEMBERED)
        map_free(&shim->enrolled, NULL);
    map_put(&shim->enrolled, account, NULL);
}

int settle_success(struct settlement *settlement, const struct fan *fan, unsigned speaker)
{
    struct watch *watch = settlement->shim->watch;
    const struct mirror *mirror = settlement->shim->mirror;
    AUTO_HINT_DETAIL struct hint_detail detail =
        describe(settlement->request, fan->legs[speaker].call);
    struct hint hint = {.kind = kind_of(settlement, fan, &detail)};

    if (settlement->changed)
        enrol_account(settlement);
    cluster_set right = find_right(settlement, fan, &detail, &hint.kind);

    if (right == mirror->all)
        return 0;
    int allowed =
        settlement->changed & settlement->believed ? 1 : deletion_was_allowed(settlement, speaker);

    if (allowed <= 0)
        return allowed;
    hint.holders = right & ~watch_mended_since(watch, settlement->began);
    hint.missed = mirror->all & ~hint.holders;
    if (!hint.holders)
        return fail(-EAGAIN, UNDER_REPAIR);
    if (!(store(settlement, &hint, &detail) & hint.holders) ||
        set_size(hint.found_on) < mirror->min_copies)
        return fail(-EIO, NOT_RECORDED);
    /* A notice that is not in sight now was posted too late for repair to miss the hint. */
    if (!watch_is_fresh(watch, hint.holders))
        watch_refresh(watch);
    if (!(hint.holders & ~watch_mended_since(watch, settlement->began)))
        return fail(-EAGAIN, UNDER_REPAIR);
    if (hint.missed & watch_reachable(watch))
        repairer_wake(settlement->shim->repairer);
    return 0;
}

static bool copies_onto_itself(const struct request *request)
{
    AUTO_PATH struct path source = {0};

    if (request_is(request, "COPY"))
        source = path_copy(&request->path);
    else if (request_reference(request, "X-Copy-From", "X-Copy-From-Account", &source) < 0)
        return false;
    AUTO_FREE char *from = path_text(&source);
    AUTO_FREE char *to = path_text(&request->written);

    return text_equal(from, to);
}

static bool all_answered(const struct fan *fan, cluster_set set, int status)
{
    FOREACH_CLUSTER (i, set)
        if (fan_result(fan, i) != status)
            return false;
    return true;
}

/*
 * Until an adopted cluster has been copied, the others lack what it had before the write. So repair
 * may take a write back by deleting only if the write can have made the name.
 */
void settle_failure(struct settlement *settlement, const struct fan *fan)
{
    const struct mirror *mirror = settlement->shim->mirror;
    const struct request *request = settlement->request;
    struct hint hint = {.kind = HINT_UNDO,
                        .missed = settlement->changed,
                        .holders = mirror->all & ~settlement->changed};

    if (!hint.missed || !hint.holders)
        return;
    AUTO_HINT_DETAIL struct hint_detail detail =
        describe(request, fan->legs[set_first(hint.missed)].call);
    bool made = request->written.container && all_answered(fan, hint.missed, 201) &&
                !copies_onto_itself(request);
    bool nothing_to_restore =
        !made && !request_is(request, "DELETE") && all_answered(fan, hint.holders, 404);

    if (request->archive || nothing_to_restore)
        hint = (struct hint){.kind = kind_of(settlement, fan, &detail),
                             .missed = hint.holders,
                             .holders = hint.missed};
    else if (!made)
        detail.etag[0] = '\0';
    else if (!request->written.object)
        strings_add(&detail.fields, ALL_FIELDS);
    store(settlement, &hint, &detail);
    repairer_wake(settlement->shim->repairer);
}
