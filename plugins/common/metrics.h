/*
 * A daemon's Prometheus metrics and its health. The daemon stores values as things happen, from any
 * thread, and http/monitor.h serves them, so a scrape never waits for a cluster.
 */
#pragma once

#include <stdbool.h>

#include "core/base/buffer.h"

enum {
    METRIC_LABELS_MAX = 4,
    METRIC_SERIES_MAX = 10000, /* of one metric; further label values are dropped */
};

/* Define each as a static constant. */
struct metric {
    const char *name; /* "tenantry_qos_images"; one that ends in "_total" is a counter */
    const char *help;
    const char *labels[METRIC_LABELS_MAX];
};

/* `metric_set(&pool_bytes, used, pool->name);` with one string for each label. */
#define metric_set(metric, ...) METRIC_STORE(metric, false, __VA_ARGS__, NULL)
#define metric_add(metric, ...) METRIC_STORE(metric, true, __VA_ARGS__, NULL)
#define METRIC_STORE(metric, add, value, ...)                                                      \
    metric_store(metric, add, (double)(value),                                                     \
                 (const char *const[METRIC_LABELS_MAX + 1]){__VA_ARGS__})
void metric_store(const struct metric *metric, bool add, double value, const char *const *labels);

/* Drops all of a metric's series, for one whose labels come and go. */
void metric_clear(const struct metric *metric);
/* No scrape sees what is done between these two half-done. Do no I/O in between. */
void metrics_begin(void);
void metrics_end(void);

/* Why the daemon cannot do its job at present; NULL once it can. A standby is healthy. */
void health_set_problem(const char *problem);
/* A copy, or NULL. */
char *health_problem(void);

/* Appends everything, in Prometheus's text format. */
void metrics_render(struct buffer *out);
