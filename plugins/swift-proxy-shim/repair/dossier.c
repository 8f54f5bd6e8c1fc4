/* A path's hints may be on several clusters at once. This merges them, and changes all copies. */
#include "plugins/swift-proxy-shim/repair/dossier.h"

#include <string.h>

#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"
#include "plugins/swift-proxy-shim/hints/ledger.h"

/* A name that is written ten times a second through a day's outage stays below this. */
#define MAX_HINTS_ON_PATH 1000000

static size_t first_after(const struct hints *hints, uint64_t stamp)
{
    size_t low = 0, high = hints->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (hints->items[middle].stamp > stamp)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* Returns the position of the hint, which is added in order unless it is there already. */
static size_t file_hint(struct dossier *dossier, const struct hint *hint, const char *name)
{
    struct hints *hints = &dossier->hints;
    size_t at = first_after(hints, hint->stamp);

    for (size_t i = at; i > 0 && hints->items[i - 1].stamp == hint->stamp; i--) {
        if (text_equal(dossier->names.items[i - 1], name)) {
            hints->items[i - 1].found_on |= hint->found_on;
            return i - 1;
        }
    }

    size_t after = hints->count - at;
    (void)APPEND(hints->items, hints->count, hints->capacity);
    strings_add(&dossier->names, name);
    dossier->details = must_resize(dossier->details, hints->capacity, sizeof *dossier->details);

    char **names = dossier->names.items;
    char *own_name = names[hints->count - 1];
    memmove(&hints->items[at + 1], &hints->items[at], after * sizeof *hints->items);
    memmove(&dossier->details[at + 1], &dossier->details[at], after * sizeof *dossier->details);
    memmove(&names[at + 1], &names[at], after * sizeof *names);
    hints->items[at] = *hint;
    dossier->details[at] = (struct hint_detail){0};
    names[at] = own_name;
    return at;
}

static int read_group(struct job *job, struct cluster *cluster, const char *group,
                      struct dossier *dossier)
{
    AUTO_HINTS struct hints hints = {0};
    AUTO_STRINGS struct strings names = {0};
    AUTO_BUFFER struct buffer prefix = {0};

    buffer_add_text(&prefix, group);
    hint_key_prefix(&prefix, &dossier->key, false);
    int count =
        ledger_list(cluster, job->mirror, prefix.data, NULL, MAX_HINTS_ON_PATH, &hints, &names);
    if (count == MAX_HINTS_ON_PATH)
        return fail(-E2BIG, "it has over %d hints", MAX_HINTS_ON_PATH);
    for (int i = 0; i < count; i++)
        file_hint(dossier, &hints.items[i], names.items[i]);
    return count < 0 ? count : 0;
}

static int read_hints(struct job *job, struct dossier *dossier)
{
    int result = 0;

    FOREACH_CLUSTER (i, job->standing.reachable)
        for (size_t n = 0; result == 0 && n < job->groups.count; n++)
            result = read_group(job, &job->mirror->clusters[i], job->groups.items[n], dossier);
    return result;
}

static void add_trees(struct hints *to, const struct hints *from)
{
    for (size_t i = 0; i < from->count; i++)
        if (from->items[i].kind == HINT_TREE)
            hints_add(to, &from->items[i]);
}

static void free_trees(void *hints)
{
    if (hints)
        hints_free(hints);
    free(hints);
}

void dossier_forget_trees(struct map *trees)
{
    map_free(trees, free_trees);
}

static int read_trees(struct job *job, struct map *trees, const struct path *above,
                      struct dossier *dossier)
{
    AUTO_FREE char *name = path_text(above);

    if (!map_has(trees, name)) {
        AUTO_DOSSIER struct dossier outer = {above, hint_key_of(above)};
        int result = read_hints(job, &outer);
        if (result < 0)
            return result;
        struct hints *found = NEW(struct hints);
        add_trees(found, &outer.hints);
        free_trees(map_put(trees, name, found));
    }
    add_trees(&dossier->trees, map_get(trees, name));
    return 0;
}

int dossier_open(struct job *job, struct map *trees, const struct path *path,
                 struct dossier *dossier)
{
    *dossier = (struct dossier){path, hint_key_of(path)};

    int result = read_hints(job, dossier);
    if (result < 0 || !path->object || !job->groups.count)
        return result;
    result = read_trees(job, trees, &(struct path){path->account}, dossier);
    if (result < 0)
        return result;
    return read_trees(job, trees, &(struct path){path->account, path->container}, dossier);
}

static int read_detail(struct job *job, struct dossier *dossier, size_t index)
{
    int result = 0;

    FOREACH_CLUSTER (i, dossier->hints.items[index].found_on) {
        if (dossier->details[index].path.account)
            return 0;
        result = ledger_read(&job->mirror->clusters[i], dossier->names.items[index],
                             &dossier->details[index]);
    }
    return result;
}

struct inspection {
    struct job *job;
    struct dossier *dossier;
    int error;
    char *reason;
};

static void inspect_one(void *context, unsigned i)
{
    struct inspection *all = context;

    copy_free(&all->dossier->copies[i]);
    if (!(all->job->standing.reachable & 1U << i))
        return;
    int error =
        copy_inspect(&all->job->mirror->clusters[i], all->dossier->path, &all->dossier->copies[i]);
    if (error && !all->error) {
        all->error = error;
        all->reason = must_copy(failure());
    }
}

int dossier_inspect(struct job *job, struct dossier *dossier)
{
    struct inspection inspection = {job, dossier};
    bool all_exist = true;

    tasks_run(job->mirror->count, inspect_one, &inspection);
    AUTO_FREE char *reason = inspection.reason;
    if (inspection.error)
        return fail(inspection.error, "%s", reason);
    dossier->now = clock_wall();
    FOREACH_CLUSTER (i, job->standing.reachable)
        all_exist &= dossier->copies[i].exists;

    /* Of an object's hints only the last can matter, and only to explain its absence. */
    size_t count = dossier->hints.count;
    size_t needed = !dossier->path->object ? count : !all_exist && count;
    for (size_t i = count - needed; i < count; i++) {
        int result = read_detail(job, dossier, i);
        if (result < 0)
            return result;
    }
    return 0;
}

void dossier_free(struct dossier *dossier)
{
    for (size_t i = 0; i < dossier->hints.count; i++)
        hint_detail_free(&dossier->details[i]);
    for (size_t i = 0; i < MAX_CLUSTERS; i++)
        copy_free(&dossier->copies[i]);
    free(dossier->details);
    hints_free(&dossier->hints);
    hints_free(&dossier->trees);
    strings_free(&dossier->names);
}

static int store_hint(struct job *job, struct hint *hint, const struct hint_detail *detail)
{
    cluster_set where = hint->holders & job->standing.reachable;

    if (ledger_store(job->mirror, where, hint, detail) != where)
        return fail(-EIO, "a hint could not be stored");
    return 0;
}

int dossier_accuse(struct job *job, struct dossier *dossier, const struct remedy *remedy,
                   unsigned target)
{
    struct hint hint = {dossier->key, HINT_PUT, 1U << remedy->source, 1U << target, .stamp = 1};
    AUTO_HINT_DETAIL struct hint_detail detail = {path_copy(dossier->path)};

    for (size_t i = 0; i < dossier->hints.count; i++)
        if (dossier->hints.items[i].stamp < OWN_STAMPS_END)
            hint.stamp = dossier->hints.items[i].stamp + 1;
    if (!dossier->path->object && remedy->action == ACTION_COPY) {
        strings_add(&detail.fields, ALL_FIELDS);
    } else if (!dossier->path->object) {
        bool grants = false;
        for (size_t i = 0; i < remedy->fields.count; i++) {
            strings_add(&detail.fields, remedy->fields.items[i]);
            grants |= copy_header_grants(remedy->fields.items[i]);
        }
        hint.kind = grants ? HINT_PUT : HINT_POST;
    }

    int result = store_hint(job, &hint, &detail);
    if (result < 0)
        return result;
    AUTO_FREE char *name = hint_name(job->mirror, &hint);
    size_t at = file_hint(dossier, &hint, name);
    dossier->details[at] = detail;
    detail = (struct hint_detail){0};
    return 0;
}

static int settle_hint(struct job *job, struct dossier *dossier, size_t index, cluster_set right)
{
    struct hint *hint = &dossier->hints.items[index];

    if (hint->missed & ~right) {
        struct hint narrower = *hint;
        narrower.holders |= hint->missed & right;
        narrower.missed &= ~right;
        int result = read_detail(job, dossier, index);
        if (result == 0)
            result = store_hint(job, &narrower, &dossier->details[index]);
        if (result < 0)
            return result;
    }
    FOREACH_CLUSTER (i, hint->found_on) {
        int result = ledger_remove(&job->mirror->clusters[i], dossier->names.items[index]);
        if (result < 0)
            return result;
    }
    return 0;
}

int dossier_settle(struct job *job, struct dossier *dossier, cluster_set right, bool trees)
{
    for (size_t i = 0; i < dossier->hints.count; i++) {
        const struct hint *hint = &dossier->hints.items[i];
        if ((hint->kind == HINT_TREE) != trees || !(hint->missed & right))
            continue;
        int result = settle_hint(job, dossier, i, right);
        if (result < 0)
            return result;
    }
    return 0;
}
