/* Parsing running totals, and turning two of them into rates. */
#include "plugins/rbd-qos/observe/counters.h"

#include <math.h>
#include <string.h>

#include "core/base/text.h"

enum {
    REPORT_MAX = 64,          /* images in one reply of the manager */
    FORGET_AFTER_PERIODS = 60 /* for an image that full lists keep leaving out */
};

const char *const counter_names[COUNTER_KINDS] = {
    "write_ops", "read_ops", "write_bytes", "read_bytes", "write_latency", "read_latency",
};

static struct counters *counters_of(struct map *images, const char *key)
{
    struct counters *counters = map_get(images, key);

    if (!counters) {
        counters = NEW(struct counters);
        map_put(images, key, counters);
    }
    return counters;
}

/* From "3/NAME", where 3 stands for "POOL" or "POOL/NAMESPACE". NULL if it does not. */
static char *key_in_report(const json_t *report, const char *descriptor)
{
    const char *slash = strchr(descriptor, '/');

    if (!slash)
        return NULL;

    AUTO_FREE char *index = must_copy_bytes(descriptor, (size_t)(slash - descriptor));
    const char *place = json_text_at(json_object_get(report, "pool_descriptors"), index);

    return place ? must_format("%s%s%s", place, strchr(place, '/') ? "" : "/", slash) : NULL;
}

static void add_row(struct counters *counters, const json_t *names, const json_t *values)
{
    size_t column;
    json_t *name;

    json_array_foreach (names, column, name)
        for (int kind = 0; kind < COUNTER_KINDS; kind++)
            if (text_equal(json_string_value(name), counter_names[kind]))
                counters->value[kind] += json_number_value(json_array_get(values, column));
}

int reading_add_report(struct reading *reading, const json_t *report)
{
    const json_t *rows = json_object_get(report, "counters");
    const json_t *names = json_object_get(report, "counter_descriptors");
    struct map listed = {0};
    size_t index;
    json_t *row;

    if (!json_is_array(rows) || !json_is_array(names))
        return fail(-EBADMSG, "the manager's reply has no counters");
    /* A removed image lingers under its name, and is added to any new one of that name. */
    json_array_foreach (rows, index, row) {
        const char *descriptor;
        json_t *values;

        json_object_foreach (row, descriptor, values) {
            AUTO_FREE char *key = key_in_report(report, descriptor);

            if (key)
                add_row(counters_of(&listed, key), names, values);
        }
    }
    MAP_FOREACH (entry, &listed)
        free(map_put(&reading->images, entry->key, entry->value));
    map_free(&listed, NULL);
    reading->partial |= json_array_size(rows) >= REPORT_MAX;
    return 0;
}

/* Moves past `words` if they come next. */
static bool skip(const char **text, const char *words)
{
    if (!text_starts_with(*text, words))
        return false;
    *text += strlen(words);
    return true;
}

/* Appends the value of the label that `opening` starts, and moves past its closing quote. */
static bool take_label(const char **text, const char *opening, struct buffer *key)
{
    if (!skip(text, opening))
        return false;
    for (; **text && **text != '"'; ++*text) {
        if (skip(text, "\\n")) {
            buffer_add_char(key, '\n');
            --*text;
        } else {
            *text += **text == '\\' && (*text)[1];
            buffer_add_char(key, **text);
        }
    }
    return skip(text, "\"");
}

void reading_add_metric(struct reading *reading, const char *line)
{
    AUTO_BUFFER struct buffer key = {0};
    int kind = 0;

    if (!skip(&line, "ceph_rbd_"))
        return;
    while (kind < COUNTER_KINDS && !skip(&line, counter_names[kind]))
        kind++;
    if (kind == COUNTER_KINDS || (kind >= WRITE_LATENCY && !skip(&line, "_sum")) ||
        !take_label(&line, "{pool=\"", &key))
        return;
    buffer_add_char(&key, '/');
    if (!take_label(&line, ",namespace=\"", &key))
        return;
    buffer_add_char(&key, '/');
    if (!take_label(&line, ",image=\"", &key) || !skip(&line, "} "))
        return;

    double value = strtod(line, NULL);

    if (isfinite(value) && value >= 0)
        counters_of(&reading->images, key.data)->value[kind] = value;
}

void reading_free(struct reading *reading)
{
    map_free(&reading->images, free);
    reading->partial = false;
}

static double operations(const struct counters *counters)
{
    return counters ? counters->value[READ_OPS] + counters->value[WRITE_OPS] : 0;
}

bool ledger_differs(const struct ledger *ledger, const struct reading *reading)
{
    MAP_FOREACH (entry, &reading->images)
        if (operations(entry->value) != operations(map_get(&ledger->images, entry->key)))
            return true;
    return false;
}

/* NULL if it did nothing, or if its counters began again, as after a change of manager. */
static struct qos_load *load_between(const struct counters *before, const struct counters *now,
                                     double seconds, double op_size)
{
    double rate[COUNTER_KINDS];

    for (int kind = 0; kind < COUNTER_KINDS; kind++) {
        rate[kind] = (now->value[kind] - before->value[kind]) / seconds;
        if (rate[kind] < 0)
            return NULL;
    }
    if (operations(now) == operations(before))
        return NULL;

    struct qos_load *load = NEW(struct qos_load);

    *load = (struct qos_load){
        .iops = rate[READ_OPS] + rate[WRITE_OPS],
        .bytes = rate[READ_BYTES] + rate[WRITE_BYTES],
        .rate = qos_cost(rate[READ_OPS], rate[READ_BYTES], op_size) +
                qos_cost(rate[WRITE_OPS], rate[WRITE_BYTES], op_size),
        .queue = (rate[READ_LATENCY] + rate[WRITE_LATENCY]) / 1e9,
        .write_queue = rate[WRITE_LATENCY] / 1e9,
    };
    return load;
}

void ledger_advance(struct ledger *ledger, const struct reading *reading, double periods,
                    double period, double op_size, struct map *loads)
{
    static const struct counters nothing;
    struct map next = {0};

    MAP_FOREACH (entry, &reading->images) {
        const struct counters *before = map_get(&ledger->images, entry->key);
        struct qos_load *load = NULL;

        if (!before && ledger->complete)
            before = &nothing;
        if (before)
            load =
                load_between(before, entry->value, (before->periods + periods) * period, op_size);
        if (load)
            free(map_put(loads, entry->key, load));
        *counters_of(&next, entry->key) = *(const struct counters *)entry->value;
    }
    MAP_FOREACH (entry, &ledger->images) {
        struct counters *missed = entry->value;

        missed->periods += periods;
        if (reading->partial && missed->periods < FORGET_AFTER_PERIODS &&
            !map_has(&next, entry->key))
            *counters_of(&next, entry->key) = *missed;
    }
    ledger_free(ledger);
    *ledger = (struct ledger){next, !reading->partial};
}

void ledger_free(struct ledger *ledger)
{
    map_free(&ledger->images, free);
    ledger->complete = false;
}
