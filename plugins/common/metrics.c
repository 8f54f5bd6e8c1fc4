/* Each metric is a map from its rendered labels to a value, all under one lock. */
#include "plugins/common/metrics.h"

#include <math.h>

#include "core/base/map.h"
#include "core/base/text.h"
#include "plugins/common/lock.h"

struct family {
    const struct metric *metric;
    struct map series; /* {name="value",...} to a double */
};

static pthread_mutex_t lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static struct family *families;
static size_t family_count, family_capacity;
static char *current_problem;

static struct family *family_of(const struct metric *metric)
{
    for (size_t i = 0; i < family_count; i++)
        if (families[i].metric == metric)
            return &families[i];
    struct family *family = APPEND(families, family_count, family_capacity);
    family->metric = metric;
    return family;
}

static void add_labels(struct buffer *out, const struct metric *metric, const char *const *values)
{
    for (size_t i = 0; i < METRIC_LABELS_MAX && metric->labels[i]; i++) {
        AUTO_BUFFER struct buffer printable = {0};
        text_add_printable(&printable, values[i] ? values[i] : "");
        buffer_add_char(out, i ? ',' : '{');
        buffer_add_text(out, metric->labels[i]);
        buffer_add_text(out, "=\"");
        for (const char *at = buffer_text(&printable); *at; at++) {
            if (*at == '"' || *at == '\\')
                buffer_add_char(out, '\\');
            buffer_add_char(out, *at);
        }
        buffer_add_char(out, '"');
    }
    if (out->length)
        buffer_add_char(out, '}');
}

void metric_store(const struct metric *metric, bool add, double value, const char *const *labels)
{
    AUTO_BUFFER struct buffer key = {0};
    add_labels(&key, metric, labels);

    HOLD(&lock);
    struct map *series = &family_of(metric)->series;
    double *stored = map_get(series, buffer_text(&key));
    if (!stored && series->count >= METRIC_SERIES_MAX)
        return;
    if (!stored) {
        stored = NEW(double);
        map_put(series, buffer_text(&key), stored);
    }
    *stored = add ? *stored + value : value;
}

void metric_clear(const struct metric *metric)
{
    HOLD(&lock);
    map_free(&family_of(metric)->series, free);
}

void metrics_begin(void)
{
    pthread_mutex_lock(&lock);
}

void metrics_end(void)
{
    pthread_mutex_unlock(&lock);
}

void health_set_problem(const char *problem)
{
    HOLD(&lock);
    free(current_problem);
    current_problem = problem ? must_copy(problem) : NULL;
}

char *health_problem(void)
{
    HOLD(&lock);
    return current_problem ? must_copy(current_problem) : NULL;
}

void metrics_render(struct buffer *out)
{
    HOLD(&lock);
    for (const struct family *family = families; family && family < families + family_count;
         family++) {
        const struct metric *metric = family->metric;
        if (!family->series.count)
            continue;
        buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n", metric->name, metric->help, metric->name,
                      text_ends_with(metric->name, "_total") ? "counter" : "gauge");
        MAP_FOREACH (entry, &family->series) {
            double value = *(const double *)entry->value;
            if (isfinite(value))
                buffer_printf(out, "%s%s %.15g\n", metric->name, entry->key, value);
        }
    }
}
