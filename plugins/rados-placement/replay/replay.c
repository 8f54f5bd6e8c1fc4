/*
 * `tenantry replay`: what an algorithm would have done over a history. The JSON is written as the
 * periods are played, since a million tenants as jansson values would take a gigabyte.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "core/base/units.h"
#include "core/placement/simulation.h"
#include "plugins/common/json.h"
#include "plugins/common/output.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/replay/history.h"

enum {
    FLUSH_AT = 1 << 16
};

struct totals {
    size_t periods;
    double moved;
    size_t pools;
    size_t scored; /* periods with more than one pool, which the means are over */
    double utilisation, distance;
};

static int read_settings(const struct invocation *call, struct simulation_settings *settings)
{
    *settings = (struct simulation_settings){PLACEMENT_STICKY, 0, PLACEMENT_AF, PLACEMENT_RF};
    if (flag_size(call, "size", &settings->size) || flag_number(call, "af", &settings->af) ||
        flag_number(call, "rf", &settings->rf))
        return COMMAND_MISUSED;
    const char *algorithm = flag_text(call, "algorithm");
    if ((algorithm && placement_parse_algorithm(algorithm, &settings->algorithm) < 0) ||
        placement_check_factors(settings->af, settings->rf) < 0)
        return COMMAND_MISUSED;
    if (!flag_text(call, "size"))
        return misuse("--size is required: the SIZE of one pool, such as 10T");
    if (placement_mark(settings->size, settings->af) == 0)
        return misuse("--size %s leaves no room for data", flag_text(call, "size"));
    return 0;
}

/* A checked path is UTF-8 without control characters, so only two characters need escaping. */
static void add_path(struct buffer *out, const struct tree *tree, uint32_t node)
{
    const char *names[TREE_DEPTH_MAX];
    size_t depth = 0;
    for (; node != TREE_ROOT && depth < TREE_DEPTH_MAX; node = tree->nodes[node].parent)
        names[depth++] = tree->nodes[node].name;
    while (depth-- > 0) {
        for (const char *name = names[depth]; *name;) {
            size_t plain = strcspn(name, "\"\\");
            buffer_add(out, name, plain);
            name += plain;
            if (*name)
                buffer_printf(out, "\\%c", *name++);
        }
        if (depth > 0)
            buffer_add_char(out, '/');
    }
}

static void add_number(struct buffer *out, uint64_t number)
{
    char digits[20];
    size_t start = sizeof digits;
    do
        digits[--start] = (char)('0' + number % 10);
    while (number /= 10);
    buffer_add(out, digits + start, sizeof digits - start);
}

static void write_period(const struct simulation *simulation, const char *name,
                         const struct outcome *outcome, bool is_first)
{
    json_auto_t *label = json_from_text(name);
    AUTO_FREE char *quoted = json_dumps(label, JSON_ENCODE_ANY);
    AUTO_BUFFER struct buffer out = {0};
    buffer_printf(&out,
                  "%s\n{\"period\": %s, \"total\": %" PRIu64 ", \"pools\": %zu, \"moved\": %" PRIu64
                  ", \"utilisation\": %.4f, \"distance\": %.3f, \"placement\": [",
                  is_first ? "" : ",", quoted, outcome->total, outcome->pools, outcome->moved,
                  outcome->utilisation, outcome->distance);
    for (size_t i = 0; i < simulation->piece_count; i++) {
        const struct piece *piece = &simulation->pieces[i];
        buffer_add_text(&out, i ? ",\n  {\"tenant\": \"" : "\n  {\"tenant\": \"");
        add_path(&out, simulation->tree, piece->tenant);
        buffer_add_text(&out, "\", \"pool\": \"pool-");
        add_number(&out, piece->pool + 1);
        buffer_add_text(&out, "\", \"size\": ");
        add_number(&out, piece->size);
        buffer_add_char(&out, '}');
        if (out.length >= FLUSH_AT) {
            fputs(out.data, stdout);
            buffer_truncate(&out, 0);
        }
    }
    printf("%s]}", buffer_text(&out));
}

static void add_row(struct table *table, const char *name, const struct outcome *outcome)
{
    table_cell(table, "%s", name);
    table_cell(table, "%s", format_size(outcome->total).text);
    table_cell(table, "%zu", outcome->pools);
    table_cell(table, "%.0f%%", 100 * outcome->utilisation);
    table_cell(table, "%.2f", outcome->distance);
    table_cell(table, "%zu", outcome->moves);
    table_cell(table, "%s", format_size(outcome->moved).text);
}

static void add_up(struct totals *totals, const struct outcome *outcome)
{
    totals->periods++;
    totals->moved += (double)outcome->moved;
    totals->pools = outcome->pools;
    if (outcome->pools > 1) {
        double weight = 1.0 / (double)++totals->scored;
        totals->utilisation += weight * (outcome->utilisation - totals->utilisation);
        totals->distance += weight * (outcome->distance - totals->distance);
    }
}

static void print_totals(const struct totals *totals, enum placement_algorithm algorithm)
{
    printf("\n%s moved %.0f", placement_algorithm_name(algorithm), totals->moved);
    if (totals->moved < 0x1p63)
        printf(" (%s)", format_size((uint64_t)totals->moved).text);
    printf(" and ends with %zu pool%s.\n", totals->pools, plural(totals->pools));
    if (totals->scored > 0)
        printf("With more than one pool, mean utilisation was %.1f%% and mean distance %.2f.\n",
               100 * totals->utilisation, totals->distance);
}

static int play(const struct history *history, struct simulation_settings settings, bool json)
{
    AUTO(simulation) *simulation = simulation_new(history->tree, settings);
    AUTO_TABLE struct table table =
        table_start("PERIOD|>TOTAL|>POOLS|>USED|>DISTANCE|>MOVES|>MOVED");
    struct totals totals = {0};
    if (json)
        printf(
            "{\"algorithm\": \"%s\", \"size\": %" PRIu64 ", \"af\": %g, \"rf\": %g, \"periods\": [",
            placement_algorithm_name(settings.algorithm), settings.size, settings.af, settings.rf);

    for (size_t i = 0; i < history->count; i++) {
        const struct period *period = history->periods[i];
        AUTO_FREE uint64_t *sizes = must_alloc(history->tree->count, sizeof *sizes);
        for (size_t n = 0; n < period->count; n++)
            sizes[period->rows[n].tenant] = period->rows[n].size;
        struct outcome outcome;
        int r = simulation_step(simulation, sizes, &outcome);
        if (r < 0)
            return fail_context(r, "period %s", period->name);
        if (period->total == 0)
            continue;
        if (json)
            write_period(simulation, period->name, &outcome, totals.periods == 0);
        add_row(&table, period->name, &outcome);
        add_up(&totals, &outcome);
    }

    if (json) {
        printf("],\n\"moved\": %.0f, \"utilisation\": %.4f, \"distance\": %.3f, \"pools\": %zu}\n",
               totals.moved, totals.utilisation, totals.distance, totals.pools);
    } else {
        table_print(&table);
        print_totals(&totals, settings.algorithm);
    }
    return 0;
}

static int run_replay(struct invocation *call)
{
    struct simulation_settings settings;
    AUTO(history) *history = NULL;
    int r = read_settings(call, &settings);
    if (r == 0)
        r = history_read(call->operands.items[0], &history);
    return r == 0 ? play(history, settings, call->json) : r;
}

const struct command replay_command = {
    .name = "replay",
    .operands = "FILE",
    .summary = "Show what placement would have done over a history of sizes",
    .details = "FILE is CSV or JSON with the columns period, tenant and size; \"-\" is standard "
               "input. A tenant that is missing from a period has size 0. No cluster is needed. "
               "With --format json, every period lists where each tenant lies.",
    .example = "tenantry replay history.csv --size 10T --algorithm hbp",
    .flags =
        (const struct flag[]){
            {"size", "N", "The SIZE of one pool, such as 10T or 1e8 (required)"},
            {"af", "F", "Fill pools to this fraction of SIZE (default 0.7)"},
            {"rf", "F", "Relieve a pool beyond this fraction of SIZE (default 0.9)"},
            {"algorithm", "NAME", "sticky (default), hbp or ffd"},
            {0},
        },
    .standalone = true,
    .run = run_replay,
};
