/*
 * The OSDs' per-image counters, from either of the manager's two formats. Pure: no I/O.
 * Images go by the key "POOL/NAMESPACE/NAME", where the default namespace is empty.
 */
#pragma once

#include "core/base/map.h"
#include "core/qos/terms.h"
#include "plugins/common/json.h"

enum counter {
    WRITE_OPS,
    READ_OPS,
    WRITE_BYTES,
    READ_BYTES,
    WRITE_LATENCY, /* summed, in nanoseconds */
    READ_LATENCY,
    COUNTER_KINDS,
};

/* As the manager calls them. */
extern const char *const counter_names[COUNTER_KINDS];

struct counters {
    double value[COUNTER_KINDS];
    double periods; /* in a ledger: since this image was last listed */
};

/* Running totals at one moment. A zeroed reading is an empty one. */
struct reading {
    struct map images; /* to struct counters */
    bool partial;      /* the manager's list was full, so images may be missing */
};

/* Adds a reply to "rbd perf image counters". It replaces what earlier ones said of an image. */
int reading_add_report(struct reading *reading, const json_t *report);
/* Adds one line of the prometheus module's page, if it is about an image. */
void reading_add_metric(struct reading *reading, const char *line);
void reading_free(struct reading *reading);
#define AUTO_READING CLEANUP(reading_free)

/* What has been read before. A zeroed ledger knows nothing, so its first reading yields no load. */
struct ledger {
    struct map images; /* to struct counters */
    bool complete;     /* an image that it lacks had done nothing */
};

/* Whether any image has done something since the ledger's last reading. */
bool ledger_differs(const struct ledger *ledger, const struct reading *reading);
/*
 * Takes in a reading made `periods` of `period` seconds after the last. Adds to `loads` a struct
 * qos_load, which the caller frees, for each image that did something in between.
 */
void ledger_advance(struct ledger *ledger, const struct reading *reading, double periods,
                    double period, double op_size, struct map *loads);
void ledger_free(struct ledger *ledger);
