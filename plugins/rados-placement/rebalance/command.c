/* `tenantry rebalance`: shows the plan, each move as it goes, and the pools at the end. */
#include <stdio.h>

#include "core/base/units.h"
#include "core/placement/placement.h"
#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/rebalance/rebalance.h"
#include "plugins/rados-placement/tenant/describe.h"

struct screen {
    bool json;
    struct progress progress;
    json_t *moves; /* their reports */
    json_t *notes;
};

/* After printing: what is over in a moment needs no progress line. */
static void flush_screen(struct screen *screen)
{
    fflush(stdout);
    screen->progress.shown_at = clock_now();
}

static void show_plan(const json_t *proposal, void *context)
{
    struct screen *screen = context;
    if (!screen->json) {
        proposal_print(proposal);
        putchar('\n');
    }
    flush_screen(screen);
}

static void show_progress(const struct move_report *report, size_t number, size_t count,
                          void *context)
{
    struct screen *screen = context;
    progress_show(&screen->progress, report->fraction, "move %zu of %zu: %s to %s, %s, %s so far",
                  number, count, report->path, report->to, report->state,
                  format_size(report->bytes).text);
}

static void show_move(const struct move_report *report, void *context)
{
    struct screen *screen = context;
    progress_end(&screen->progress);
    json_array_append_new(screen->moves, move_report_to_json(report));
    if (!screen->json)
        move_report_print(report);
    flush_screen(screen);
}

static void show_note(const char *text, void *context)
{
    struct screen *screen = context;
    progress_end(&screen->progress);
    json_array_append_new(screen->notes, json_from_text(text));
    if (!screen->json)
        print_line("%s", text);
    flush_screen(screen);
}

static void print_result(const struct rebalance *done, const struct screen *screen)
{
    const json_t *warnings = json_object_get(done->outcome, "warnings");
    if (screen->json) {
        print_json(json_pack("{s:O, s:o, s:o, s:O, s:O*, s:O*}", "moves", screen->moves,
                             "new_pools", names_to_json(&done->created_pools), "removed_pools",
                             names_to_json(&done->removed_pools), "notes", screen->notes, "pools",
                             json_object_get(done->outcome, "pools"), "warnings", warnings));
        return;
    }
    size_t i;
    json_t *warning;
    json_array_foreach (warnings, i, warning)
        print_line("Warning: %s.", json_string_value(warning));
}

static int conclude(const struct rebalance *done, const struct screen *screen)
{
    size_t stuck = done->held.count;
    size_t moves = json_array_size(screen->moves);
    if (stuck > 0)
        return fail(-EBUSY, "%zu tenant%s could not be moved in full, for the reasons given", stuck,
                    plural(stuck));
    if (json_array_size(json_object_get(done->outcome, "moves")) > 0)
        return fail(-EAGAIN, "there is still more to move; run `tenantry rebalance` again");
    if (!screen->json && moves > 0)
        print_line("Done, after %zu move%s.", moves, plural(moves));
    else if (!screen->json)
        print_line("Nothing to move.");
    return 0;
}

static int run_rebalance(struct invocation *call)
{
    json_auto_t *moves = json_array();
    json_auto_t *notes = json_array();
    struct screen screen = {call->json, {.shown_at = clock_now()}, moves, notes};
    AUTO(cluster) *cluster = NULL;
    CLEANUP(rebalance_clear)
    struct rebalance rebalance = {
        .planning = {call->config, NULL, flag_text(call, "algorithm"),
                     .progress = &screen.progress},
        .rate = config_count(config_main(call->config), "tenantry placement rebalance rate"),
        .observer = {show_plan, show_progress, show_move, show_note, &screen},
    };
    enum placement_algorithm algorithm;
    if (flag_size(call, "rate", &rebalance.rate) ||
        (rebalance.planning.algorithm &&
         placement_parse_algorithm(rebalance.planning.algorithm, &algorithm) < 0))
        return COMMAND_MISUSED;
    int r = cluster_connect(call->config, true, &cluster);
    if (r < 0)
        return r;

    rebalance.planning.cluster = cluster;
    daemon_catch_signals();
    bool cancels = flag_text(call, "cancel") != NULL;
    r = cancels ? rebalance_cancel(&rebalance) : rebalance_run(&rebalance);
    progress_end(&screen.progress);
    if (r == 0 || json_array_size(moves) > 0)
        print_result(&rebalance, &screen);
    if (r == -EINTR)
        return fail(r,
                    "interrupted; `tenantry rebalance` goes on from here, and --cancel gives up");
    if (r == 0 && cancels && !call->json)
        print_line("The rebalance is cancelled. Moves that were finished stay as they are.");
    return r < 0 || cancels ? r : conclude(&rebalance, &screen);
}

const struct command rebalance_command = {
    .name = "rebalance",
    .summary = "Carry out the plan: create pools, move tenants, remove empty pools",
    .details = "Tenants stay in use meanwhile. After Ctrl-C, a kill or a failure, the same command "
               "goes on where it was. Exits with 1 if something had to stay behind.",
    .example = "tenantry rebalance --rate 100M",
    .flags =
        (const struct flag[]){
            {"rate", "N", "Copy at most this many bytes a second, such as 100M; 0 for no limit"},
            {"algorithm", "NAME", "sticky, hbp or ffd, instead of the configured one"},
            {"cancel", NULL, "Give up the rebalance that is running or was interrupted"},
            {0},
        },
    .run = run_rebalance,
};
