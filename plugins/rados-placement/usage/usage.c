/*
 * The records of the book "usage". Growth is a sum of changes that fade with age, so it is never an
 * extrapolation: a burst seen over a minute counts as a burst, and not as a month of them.
 */
#include "plugins/rados-placement/usage/usage.h"

#include <math.h>
#include <string.h>

#define USAGE_BOOK   "usage"
#define HOLDING_KEY  "holding/"
#define POOL_KEY     "pool/"
#define TREND_KEY    "trend/"
#define MEASURED_KEY "measured"

enum {
    RECORD_VERSION = 1,
    RECORDS_IN_COMMIT = 1000,
};

static void holding_free(void *value)
{
    struct holding *holding = value;
    for (size_t i = 0; i < holding->image_count; i++)
        free(holding->images[i].name);
    free(holding->images);
    free(holding->samples);
    free(holding);
}

void pool_usage_free(void *pool_usage)
{
    struct pool_usage *pool = pool_usage;
    if (!pool)
        return;
    map_free(&pool->holdings, holding_free);
    free(pool->stamp);
    free(pool);
}

void usage_free(struct usage *usage)
{
    if (!usage)
        return;
    map_free(&usage->pools, pool_usage_free);
    map_free(&usage->trends, free);
    free(usage);
}

static struct pool_usage *find_or_add_pool(struct usage *usage, const char *name)
{
    if (!map_has(&usage->pools, name))
        map_put(&usage->pools, name, NEW(struct pool_usage));
    return map_get(&usage->pools, name);
}

/* `name` is "NAMESPACE/POOL". */
static void load_holding(struct usage *usage, const char *name, const json_t *record)
{
    const char *slash = strchr(name, '/');
    if (!slash)
        return;
    struct holding *holding = NEW(struct holding);
    holding->objects = json_count_at(record, "objects");
    holding->object_bytes = json_count_at(record, "object_bytes");
    holding->late_writes = json_count_at(record, "late_writes");
    holding->stuck_bytes = json_count_at(record, "stuck_bytes");
    size_t i;
    json_t *image;
    json_array_foreach (json_object_get(record, "images"), i, image)
        if (json_text_at(image, "name"))
            *APPEND(holding->images, holding->image_count, holding->image_capacity) =
                (struct image_usage){must_copy(json_text_at(image, "name")),
                                     json_count_at(image, "bytes")};
    AUTO_FREE char *namespace = must_copy_bytes(name, (size_t)(slash - name));
    map_put(&find_or_add_pool(usage, slash + 1)->holdings, namespace, holding);
}

static void load_record(struct usage *usage, const char *key, const json_t *record)
{
    if (text_starts_with(key, HOLDING_KEY)) {
        load_holding(usage, key + strlen(HOLDING_KEY), record);
    } else if (text_starts_with(key, POOL_KEY)) {
        struct pool_usage *pool = find_or_add_pool(usage, key + strlen(POOL_KEY));
        const char *stamp = json_text_at(record, "stamp");
        pool->foreign_bytes = json_count_at(record, "foreign_bytes");
        pool->stamp = stamp ? must_copy(stamp) : NULL;
    } else if (text_starts_with(key, TREND_KEY)) {
        struct trend *trend = NEW(struct trend);
        *trend = (struct trend){json_count_at(record, "total"), json_number_at(record, "growth"),
                                json_number_at(record, "at")};
        map_put(&usage->trends, key + strlen(TREND_KEY), trend);
    } else if (text_equal(key, MEASURED_KEY)) {
        usage->measured_at = json_number_at(record, "at");
    }
}

int usage_load(struct cluster *cluster, struct usage **usage)
{
    AUTO(catalog) *book = NULL;
    AUTO(usage) *loaded = NEW(struct usage);
    json_auto_t *records = NULL;
    int r = catalog_open(cluster, NULL, USAGE_BOOK, &book);
    if (r == 0)
        r = catalog_load(book, "", &records, NULL);
    if (r < 0)
        return r;

    const char *key;
    json_t *record;
    json_object_foreach (records, key, record) {
        r = json_check_version(record, RECORD_VERSION, "a record of usage");
        if (r < 0)
            return r;
        load_record(loaded, key, record);
    }
    *usage = TAKE(loaded);
    return 0;
}

/* Takes `key` and `record`. */
static void add_record(json_t *records, char *key, json_t *record)
{
    json_object_set_new(record, "version", json_integer(RECORD_VERSION));
    json_object_set_new(records, key, record);
    free(key);
}

static json_t *holding_to_json(const struct holding *holding)
{
    json_t *images = json_array();
    for (size_t i = 0; i < holding->image_count; i++)
        json_array_append_new(images, json_pack("{s:o, s:I}", "name",
                                                json_from_text(holding->images[i].name), "bytes",
                                                (json_int_t)holding->images[i].bytes));
    return json_pack("{s:I, s:I, s:I, s:I, s:o}", "objects", (json_int_t)holding->objects,
                     "object_bytes", (json_int_t)holding->object_bytes, "late_writes",
                     (json_int_t)holding->late_writes, "stuck_bytes",
                     (json_int_t)holding->stuck_bytes, "images", images);
}

/* Adds the records that vouch for the others last, so that they are written last. */
static void add_records(json_t *records, const struct usage *usage)
{
    MAP_FOREACH (entry, &usage->trends) {
        const struct trend *trend = entry->value;
        add_record(records, must_format(TREND_KEY "%s", entry->key),
                   json_pack("{s:I, s:I, s:I}", "total", (json_int_t)trend->total, "growth",
                             (json_int_t)trend->growth, "at", (json_int_t)trend->at));
    }
    MAP_FOREACH (entry, &usage->pools) {
        const struct pool_usage *pool = entry->value;
        MAP_FOREACH (held, &pool->holdings)
            add_record(records, must_format(HOLDING_KEY "%s/%s", held->key, entry->key),
                       holding_to_json(held->value));
        add_record(records, must_format(POOL_KEY "%s", entry->key),
                   json_pack("{s:I, s:s*}", "foreign_bytes", (json_int_t)pool->foreign_bytes,
                             "stamp", pool->stamp));
    }
    add_record(records, must_copy(MEASURED_KEY), json_pack("{s:f}", "at", usage->measured_at));
}

/* Adds one change, and commits a batch once it is full. */
static int change(struct catalog *book, json_t *batch, const char *key, json_t *record)
{
    json_object_set(batch, key, record);
    if (json_object_size(batch) < RECORDS_IN_COMMIT)
        return 0;
    int r = catalog_commit(book, batch, CATALOG_ANY_REVISION);
    json_object_clear(batch);
    return r;
}

int usage_store(struct cluster *cluster, const struct usage *usage)
{
    AUTO(catalog) *book = NULL;
    json_auto_t *stored = NULL;
    json_auto_t *wanted = json_object();
    json_auto_t *batch = json_object();
    int r = catalog_open(cluster, NULL, USAGE_BOOK, &book);
    if (r == 0)
        r = catalog_load(book, "", &stored, NULL);
    add_records(wanted, usage);

    const char *key;
    json_t *record;
    json_object_foreach (stored, key, record)
        if (r == 0 && !json_object_get(wanted, key))
            r = change(book, batch, key, json_null());
    json_object_foreach (wanted, key, record)
        if (r == 0 && !json_equal(record, json_object_get(stored, key)))
            r = change(book, batch, key, record);
    if (r == 0 && json_object_size(batch) > 0)
        r = catalog_commit(book, batch, CATALOG_ANY_REVISION);
    return r;
}

const struct holding *usage_holding(const struct usage *usage, const char *pool,
                                    const struct layout *layout)
{
    static const struct holding nothing;
    const struct pool_usage *measured = map_get(&usage->pools, pool);
    const struct holding *holding =
        measured ? map_get(&measured->holdings, layout->namespace) : NULL;
    return holding ? holding : &nothing;
}

uint64_t holding_bytes(const struct holding *holding)
{
    uint64_t bytes = holding->object_bytes;
    for (size_t i = 0; i < holding->image_count; i++)
        bytes += holding->images[i].bytes;
    return bytes;
}

static uint64_t sum_holdings(const struct usage *usage, const struct layout *layout,
                             uint64_t (*value)(const struct holding *holding))
{
    uint64_t sum = 0;
    for (size_t i = 0; i < layout->pools.count; i++)
        sum += value(usage_holding(usage, layout->pools.items[i], layout));
    for (size_t i = 0; i < layout->former.count; i++)
        sum += value(usage_holding(usage, layout->former.items[i], layout));
    return sum;
}

uint64_t usage_total(const struct usage *usage, const struct layout *layout)
{
    return sum_holdings(usage, layout, holding_bytes);
}

static uint64_t late_writes(const struct holding *holding)
{
    return holding->late_writes;
}

uint64_t usage_late_writes(const struct usage *usage, const struct layout *layout)
{
    return sum_holdings(usage, layout, late_writes);
}

uint64_t usage_of_pool(const struct usage *usage, const char *pool)
{
    const struct pool_usage *measured = map_get(&usage->pools, pool);
    if (!measured)
        return 0;
    uint64_t bytes = measured->foreign_bytes;
    MAP_FOREACH (entry, &measured->holdings) {
        const struct holding *holding = entry->value;
        bytes += holding_bytes(holding) + holding->stuck_bytes;
    }
    return bytes;
}

double usage_growth(const struct usage *usage, const struct layout *layout, double period)
{
    const struct trend *trend = map_get(&usage->trends, layout->namespace);
    return trend ? trend->growth * exp(-fmax(0, usage->measured_at - trend->at) / period) : 0;
}

void usage_note_growth(struct usage *usage, const struct tenants *tenants, double period)
{
    struct map trends = {0};
    for (uint32_t node = 1; node < tenants->tree->count; node++) {
        const struct layout *layout = &tenants->nodes[node].layout;
        if (!layout->home)
            continue;
        const struct trend *old = map_get(&usage->trends, layout->namespace);
        struct trend *trend = NEW(struct trend);
        *trend = (struct trend){usage_total(usage, layout), 0, usage->measured_at};
        if (old && old->total == trend->total)
            *trend = *old;
        else if (old)
            trend->growth =
                usage_growth(usage, layout, period) + (double)trend->total - (double)old->total;
        map_put(&trends, layout->namespace, trend);
    }
    map_free(&usage->trends, free);
    usage->trends = trends;
}
