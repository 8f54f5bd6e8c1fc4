/* A move's progress and result, for people and as JSON. */
#include <inttypes.h>

#include "core/base/units.h"
#include "plugins/common/output.h"
#include "plugins/rados-placement/move/mover.h"

enum {
    LEFTOVERS_SHOWN = 20
};

static char *describe_amount(const struct move_report *report)
{
    return must_format("%" PRIu64 " object%s, %" PRIu64 " image%s, %s", report->objects,
                       plural(report->objects), report->images, plural(report->images),
                       format_size(report->bytes).text);
}

bool move_show_progress(const struct move_report *report, void *progress)
{
    AUTO_FREE char *amount = describe_amount(report);
    progress_show(progress, report->fraction, "%s to %s: %s; %s", report->path, report->to,
                  report->state, amount);
    return true;
}

static void print_leftovers(const struct move_report *report)
{
    AUTO_TABLE struct table table = table_start("LEFT IN|KIND|NAME|REASON");
    size_t shown =
        report->leftover_count < LEFTOVERS_SHOWN ? report->leftover_count : LEFTOVERS_SHOWN;

    for (size_t i = 0; i < shown; i++) {
        const struct move_leftover *leftover = &report->leftovers[i];
        table_cell(&table, "%s", leftover->pool);
        table_cell(&table, "%s", leftover->is_image ? "image" : "object");
        table_cell(&table, "%s", leftover->name);
        table_cell(&table, "%s", leftover->reason);
    }
    table_print(&table);
    if (report->leftover_total > shown)
        print_line("and %" PRIu64 " more; --format json lists up to a thousand",
                   report->leftover_total - shown);
}

void move_report_print(const struct move_report *report)
{
    AUTO_FREE char *amount = describe_amount(report);
    bool cancelled = text_equal(report->state, "cancelled");

    if (cancelled && report->objects + report->images == 0)
        print_line("Cancelled the move of %s to %s.", report->path, report->to);
    else if (cancelled)
        print_line("Cancelled the rest of the move of %s to %s. Already there: %s.", report->path,
                   report->to, amount);
    else if (report->pause > 0)
        print_line("Moved %s to %s: %s, in %s, with a pause of %s.", report->path, report->to,
                   amount, format_duration(report->seconds).text,
                   format_duration(report->pause).text);
    else
        print_line("Moved %s to %s: %s, in %s.", report->path, report->to, amount,
                   format_duration(report->seconds).text);
    if (report->leftover_total > 0)
        print_leftovers(report);
}

json_t *move_report_to_json(const struct move_report *report)
{
    json_t *leftovers = json_array();
    for (size_t i = 0; i < report->leftover_count; i++) {
        const struct move_leftover *leftover = &report->leftovers[i];
        json_array_append_new(leftovers, json_pack("{s:s, s:s, s:o, s:o}", "pool", leftover->pool,
                                                   "kind", leftover->is_image ? "image" : "object",
                                                   "name", json_from_text(leftover->name), "reason",
                                                   json_from_text(leftover->reason)));
    }
    return json_pack("{s:s?, s:s?, s:s?, s:I, s:I, s:I, s:f, s:f, s:o, s:I}", "tenant",
                     report->path, "to", report->to, "state", report->state, "objects",
                     (json_int_t)report->objects, "images", (json_int_t)report->images, "bytes",
                     (json_int_t)report->bytes, "seconds", report->seconds, "pause", report->pause,
                     "left", leftovers, "left_count", (json_int_t)report->leftover_total);
}

void move_report_clear(struct move_report *report)
{
    for (size_t i = 0; i < report->leftover_count; i++) {
        free(report->leftovers[i].pool);
        free(report->leftovers[i].name);
        free(report->leftovers[i].reason);
    }
    free(report->leftovers);
    free(report->path);
    free(report->to);
    *report = (struct move_report){0};
}
