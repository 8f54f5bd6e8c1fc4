/*
 * Who is right about a path. Hints decide where there are any. Without them any copy is a correct
 * one, and the rules lean to keeping data: what is missing is copied, and the newest copy wins.
 */
#include "plugins/swift-proxy-shim/repair/remedy.h"

#include <curl/curl.h>
#include <string.h>

#include "core/base/units.h"
#include "plugins/swift-proxy-shim/hints/belief.h"

#define SOURCE_DOWN "the cluster that has the latest version cannot be reached"

/* How far a cluster's clock may be from ours, in seconds, where the two are compared. */
#define CLOCK_SLACK 1.0

static double modified_at(const struct dossier *dossier, unsigned cluster)
{
    const struct headers *headers = &dossier->copies[cluster].headers;
    const char *exact = headers_get(headers, "X-Timestamp");
    const char *rounded = headers_get(headers, "Last-Modified");
    double seconds = 0;

    /* A container's X-Timestamp is that of its creation. */
    if (dossier->path->object && exact && parse_number(exact, &seconds) == 0)
        return seconds;
    return rounded ? (double)curl_getdate(rounded, NULL) : 0;
}

static cluster_set present_on(const struct dossier *dossier, cluster_set among)
{
    cluster_set present = 0;

    FOREACH_CLUSTER (i, among)
        if (dossier->copies[i].exists)
            present |= 1U << i;
    return present;
}

/* The one to follow of `candidates`, which is not empty, where no hint tells them apart. */
static unsigned best_of(const struct dossier *dossier, const struct standing *standing,
                        cluster_set candidates)
{
    candidates =
        set_preferring(set_preferring(candidates, standing->authority), ~standing->unfilled);

    unsigned best = set_first(candidates);
    FOREACH_CLUSTER (i, candidates)
        if (modified_at(dossier, i) > modified_at(dossier, best))
            best = i;
    return best;
}

/* A tree hint counts as a put of each object that its holders have written since its stamp. */
static void add_tree_as_put(const struct dossier *dossier, const struct hint *tree,
                            cluster_set reachable, struct hints *hints)
{
    FOREACH_CLUSTER (i, present_on(dossier, tree->holders & reachable)) {
        if (modified_at(dossier, i) < (double)tree->stamp / 1e6 - CLOCK_SLACK)
            continue;
        struct hint *put = APPEND(hints->items, hints->count, hints->capacity);
        *put = *tree;
        put->key = dossier->key;
        put->kind = HINT_PUT;
        return;
    }
}

struct ruling {
    cluster_set content, metadata;
    cluster_set accused; /* unfilled, or named by a hint on this path as having missed a write */
    bool deleted;        /* the latest put or delete is a delete */
};

static struct ruling rule(const struct dossier *dossier, const struct standing *standing)
{
    AUTO_HINTS struct hints hints = {0};
    cluster_set accused = standing->unfilled;

    for (size_t i = 0; i < dossier->hints.count; i++) {
        hints_add(&hints, &dossier->hints.items[i]);
        accused |= dossier->hints.items[i].missed;
    }
    for (size_t i = 0; dossier->path->object && i < dossier->trees.count; i++)
        add_tree_as_put(dossier, &dossier->trees.items[i], standing->reachable, &hints);

    struct evidence evidence = {&hints, standing->all, standing->unfilled};
    struct verdict verdict = hint_judge(&evidence, &dossier->key);
    return (struct ruling){verdict.content, verdict.metadata, accused,
                           verdict.decisive && verdict.decisive->kind == HINT_DELETE};
}

/*
 * Whether a client deleted these copies of an object, whatever was put afterwards. Of a put and a
 * delete that overlap, the put can have the later stamp although the delete had the last word.
 * No slack is allowed: one way it would undo deletes, the other it would drop a newer write's copy.
 */
static bool outlived_a_delete(const struct dossier *dossier, const struct ruling *ruling,
                              cluster_set present)
{
    for (size_t n = 0; n < dossier->hints.count; n++) {
        const struct hint *hint = &dossier->hints.items[n];

        if (hint->kind != HINT_DELETE || !(hint->holders & ruling->content))
            continue;
        FOREACH_CLUSTER (i, hint->missed & present)
            if (modified_at(dossier, i) < (double)hint->stamp / 1e6)
                present &= ~(1U << i);
    }
    return !present;
}

/* Whether the believed clusters lack the path on purpose, and have not simply lost it. */
static bool meant_to_be_absent(const struct dossier *dossier, const struct ruling *ruling,
                               cluster_set present)
{
    /* Deleting an account deletes all that is in it, so only a client's own delete will do. */
    if (ruling->deleted || !dossier->path->container)
        return ruling->deleted;
    if (!(present & ~dossier->just_written))
        return true;
    if (!dossier->hints.count)
        return false;
    if (dossier->path->object &&
        outlived_a_delete(dossier, ruling, present & ~dossier->just_written))
        return true;

    const struct hint *last = &dossier->hints.items[dossier->hints.count - 1];
    const struct hint_detail *detail = &dossier->details[dossier->hints.count - 1];
    if (detail->expires && (double)detail->expires <= dossier->now + CLOCK_SLACK)
        return true;
    if (last->kind != HINT_UNDO)
        return false;
    if (!dossier->path->object)
        return strings_contain(&detail->fields, ALL_FIELDS);

    char etag[ETAG_SIZE];
    const struct copy *copy = &dossier->copies[set_first(present)];
    return *detail->etag &&
           text_equal(detail->etag, etag_bare(headers_get(&copy->headers, "ETag"), etag));
}

/* The clusters that a post left right about an object which has since expired or been lost. */
static cluster_set posted_and_gone(const struct dossier *dossier, const struct standing *standing,
                                   const struct ruling *ruling)
{
    cluster_set posted = ruling->metadata & standing->reachable;

    return dossier->path->object && !present_on(dossier, posted) ? posted : 0;
}

static struct remedy waiting(const char *reason)
{
    return (struct remedy){ACTION_WAIT, .reason = reason};
}

/* Whether two copies of an object differ in what a POST sets. */
static bool same_posted_headers(const struct dossier *dossier, unsigned a, unsigned b)
{
    for (int side = 0; side < 2; side++) {
        const struct headers *one = &dossier->copies[side ? a : b].headers;
        const struct headers *other = &dossier->copies[side ? b : a].headers;

        HEADERS_FOREACH (field, one)
            if (remedy_posts_header(dossier->path, field->name) &&
                !text_equal(field->value, headers_get(other, field->name)))
                return false;
    }
    return true;
}

bool remedy_posts_header(const struct path *path, const char *name)
{
    return copy_keeps_header(path, name) && !header_is(name, "Content-Type");
}

/*
 * A manifest that is uploaded again with the same bytes in new segments looks as it did, and so
 * does a symlink that is pinned anew. Only a hint tells that the target's refers to what is gone.
 */
static bool hides_missed_write(const struct dossier *dossier, const struct ruling *ruling,
                               unsigned source, unsigned target)
{
    const struct headers *headers = &dossier->copies[source].headers;
    cluster_set bit = 1U << target;
    uint64_t missed_at = 0;

    for (size_t i = 0; i < dossier->hints.count; i++) {
        const struct hint *hint = &dossier->hints.items[i];
        if (hint->missed & bit && (hint->kind == HINT_PUT || hint->kind == HINT_UNDO))
            missed_at = hint->stamp;
    }
    if (missed_at < OWN_STAMPS_END || !(ruling->content & 1U << source) ||
        (ruling->content | dossier->just_written) & bit)
        return false;
    /* RGW's manifest cannot be copied, so one that the target has been given since must do. */
    if (headers_get(headers, RGW_LARGE_OBJECT))
        return modified_at(dossier, target) < (double)missed_at / 1e6 - CLOCK_SLACK;
    return headers_get(headers, "X-Static-Large-Object") ||
           headers_get(headers, "X-Symlink-Target");
}

/* `source` has the right bytes. */
static struct remedy for_object(const struct dossier *dossier, const struct standing *standing,
                                const struct ruling *ruling, unsigned source, unsigned target)
{
    const struct copy *copies = dossier->copies;
    cluster_set bit = 1U << target;

    if (ruling->metadata && !(ruling->metadata & standing->reachable))
        return waiting(SOURCE_DOWN);
    cluster_set posted = present_on(dossier, ruling->metadata & standing->reachable);
    unsigned model = !posted || posted & 1U << source ? source : best_of(dossier, standing, posted);

    if (dossier->damaged & bit || !copies_same_content(&copies[source], &copies[target]) ||
        hides_missed_write(dossier, ruling, source, target)) {
        if (model != source)
            return waiting("its latest metadata must first reach the cluster with its content");
        return (struct remedy){ACTION_COPY, source,
                               .hinted = ruling->accused & ~ruling->content & bit};
    }
    if (copies_same_content(&copies[model], &copies[target])
            ? copies_same(dossier->path, &copies[model], &copies[target])
            : same_posted_headers(dossier, model, target))
        return (struct remedy){ACTION_NONE};
    return (struct remedy){ACTION_METADATA, model,
                           .hinted = ruling->accused & ~ruling->metadata & bit};
}

/* The latest hint on an account or container that speaks of this header, or NULL. */
static const struct hint *hint_on_field(const struct dossier *dossier, const char *field)
{
    for (size_t i = dossier->hints.count; i-- > 0;) {
        const struct strings *fields = &dossier->details[i].fields;
        const struct hint *hint = &dossier->hints.items[i];

        if (hint->kind == HINT_DELETE || strings_contain(fields, ALL_FIELDS) ||
            strings_contain(fields, field))
            return hint;
    }
    return NULL;
}

/* The clusters that may supply one header, or its absence. Empty if they are all down. */
static cluster_set field_sources(const struct dossier *dossier, const struct standing *standing,
                                 const char *field, cluster_set present)
{
    const struct hint *hint = hint_on_field(dossier, field);

    if (hint) {
        cluster_set holders = hint->holders ? hint->holders : standing->all & ~hint->missed;
        holders &= ~standing->unfilled | hint->found_on;
        if (holders & present || (holders && !(holders & standing->reachable)))
            return holders & present;
    }
    present = set_preferring(set_preferring(present, standing->authority), ~standing->unfilled);

    cluster_set having = 0;
    FOREACH_CLUSTER (i, present)
        if (headers_get(&dossier->copies[i].headers, field))
            having |= 1U << i;
    return set_preferring(present, having);
}

static void collect_fields(const struct dossier *dossier, cluster_set present,
                           struct strings *fields)
{
    FOREACH_CLUSTER (i, present) {
        HEADERS_FOREACH (header, &dossier->copies[i].headers) {
            AUTO_FREE char *name = header_lower(must_copy(header->name));
            if (copy_keeps_header(dossier->path, name) && !strings_contain(fields, name))
                strings_add(fields, name);
        }
    }
}

/* The headers that a cluster has, but for those whose change it has missed. */
static struct strings current_fields(const struct dossier *dossier, unsigned cluster)
{
    AUTO_STRINGS struct strings fields = {0};
    struct strings current = {0};

    collect_fields(dossier, 1U << cluster, &fields);
    for (size_t i = 0; i < fields.count; i++) {
        const struct hint *hint = hint_on_field(dossier, fields.items[i]);
        if (!hint || !(hint->missed & 1U << cluster))
            strings_add(&current, fields.items[i]);
    }
    return current;
}

/* Accounts and containers merge the headers of each write, so each header has its own source. */
static struct remedy for_fields(const struct dossier *dossier, const struct standing *standing,
                                cluster_set present, unsigned target)
{
    AUTO_STRINGS struct strings fields = {0};
    struct remedy remedy = {ACTION_NONE, .hinted = true};
    bool blocked = false;

    collect_fields(dossier, present, &fields);
    for (size_t i = 0; i < dossier->hints.count; i++)
        blocked |= !(standing->reachable & ~dossier->hints.items[i].missed);
    for (size_t i = 0; i < fields.count; i++) {
        const char *field = fields.items[i];
        cluster_set sources = field_sources(dossier, standing, field, present);
        blocked |= !sources;
        if (!sources)
            continue;

        unsigned source = best_of(dossier, standing, sources);
        if (text_equal(headers_get(&dossier->copies[source].headers, field),
                       headers_get(&dossier->copies[target].headers, field)) ||
            copies_same(dossier->path, &dossier->copies[source], &dossier->copies[target]) ||
            (remedy.fields.count && source != remedy.source))
            continue;
        const struct hint *hint = hint_on_field(dossier, field);
        remedy.action = ACTION_METADATA;
        remedy.source = source;
        remedy.hinted &= !!(((hint ? hint->missed : 0) | standing->unfilled) & 1U << target);
        strings_add(&remedy.fields, field);
    }
    return remedy.action == ACTION_NONE && blocked ? waiting(SOURCE_DOWN) : remedy;
}

struct remedy remedy_for(const struct dossier *dossier, const struct standing *standing,
                         unsigned target)
{
    struct ruling ruling = rule(dossier, standing);
    cluster_set bit = 1U << target;
    cluster_set present = present_on(dossier, standing->reachable);
    cluster_set believed = ruling.content & standing->reachable;

    if (ruling.content && !believed)
        return waiting(SOURCE_DOWN);
    if (!present)
        return (struct remedy){ACTION_NONE};

    struct ruling expiry = {0};
    cluster_set gone = posted_and_gone(dossier, standing, &ruling);
    if ((believed && !(believed & present) && meant_to_be_absent(dossier, &ruling, present)) ||
        (gone && meant_to_be_absent(dossier, &expiry, present)))
        return (struct remedy){present & bit ? ACTION_DELETE : ACTION_NONE, .hinted = true};

    cluster_set sources = set_preferring(present, believed) & ~dossier->damaged;
    if (!sources)
        return dossier->damaged & bit || !(present & bit) || !(believed & bit)
                   ? waiting("no cluster has an intact copy")
                   : (struct remedy){ACTION_NONE};

    unsigned source = best_of(dossier, standing, sources);
    if (dossier->path->object)
        return for_object(dossier, standing, &ruling, source, target);
    if (!(present & bit))
        return (struct remedy){ACTION_COPY, source, ruling.accused & ~ruling.content & bit,
                               current_fields(dossier, source)};
    return for_fields(dossier, standing, present, target);
}

void remedy_free(struct remedy *remedy)
{
    strings_free(&remedy->fields);
}

cluster_set remedy_wanted_by(const struct dossier *dossier, const struct standing *standing)
{
    cluster_set wrong = 0;

    FOREACH_CLUSTER (i, standing->reachable) {
        AUTO_REMEDY struct remedy remedy = remedy_for(dossier, standing, i);
        if (remedy.action != ACTION_NONE)
            wrong |= 1U << i;
    }
    return wrong;
}

const char *remedy_problem(const struct dossier *dossier, const struct remedy *remedy,
                           unsigned target)
{
    if (dossier->damaged & 1U << target)
        return "damaged";
    if (!dossier->copies[target].exists)
        return "missing";
    switch (remedy->action) {
    case ACTION_COPY:
        return "content";
    case ACTION_METADATA:
        return "metadata";
    case ACTION_DELETE:
        return "not deleted";
    default:
        return "unknown";
    }
}
