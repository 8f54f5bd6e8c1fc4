/* `tenantry plan`: measures, and shows what a rebalance would do. */
#include <stdio.h>

#include "core/base/units.h"
#include "core/placement/placement.h"
#include "plugins/common/clock.h"
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/plan/proposal.h"

static void print_conclusion(const json_t *proposal, bool cached)
{
    AUTO_FREE char *summary = proposal_summary(proposal);
    double measured_at = json_number_at(proposal, "measured_at");
    if (json_array_size(json_object_get(proposal, "pools")) > 0)
        putchar('\n');
    if (cached && measured_at > 0)
        print_line("Usage was measured %s ago.", format_duration(clock_wall() - measured_at).text);
    else if (cached)
        print_line("Usage has never been measured, so only declared sizes count.");
    if (summary)
        print_line("%s. `tenantry rebalance` carries this out.", summary);
    else
        print_line("Nothing to move.");
}

static int run_plan(struct invocation *call)
{
    const char *name = flag_text(call, "algorithm");
    enum placement_algorithm algorithm;
    if (name && placement_parse_algorithm(name, &algorithm) < 0)
        return COMMAND_MISUSED;

    AUTO(cluster) *cluster = NULL;
    json_auto_t *proposal = NULL;
    struct progress progress = {.shown_at = clock_now()};
    int r = cluster_connect(call->config, true, &cluster);
    const struct proposal_request request = {
        call->config, cluster, name, flag_text(call, "cached") != NULL, .progress = &progress};
    if (r == 0)
        r = proposal_make(&request, &proposal);
    if (r < 0)
        return r;
    if (call->json) {
        print_json(TAKE(proposal));
        return 0;
    }
    proposal_print(proposal);
    print_conclusion(proposal, request.cached);
    return 0;
}

const struct command plan_command = {
    .name = "plan",
    .summary = "Show how full the pools are, and the moves that would balance them",
    .details = "Measures every pool first. Moves nothing.",
    .example = "tenantry plan --cached",
    .flags =
        (const struct flag[]){
            {"cached", NULL, "Use the last measurement, which is quick on a large cluster"},
            {"algorithm", "NAME", "sticky, hbp or ffd, instead of the configured one"},
            {0},
        },
    .run = run_plan,
};
