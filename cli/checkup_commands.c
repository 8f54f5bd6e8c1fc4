/* `tenantry status` and `tenantry doctor`. */
#include "cli/commands.h"
#include "cli/survey.h"

/* A configuration that does not load is a finding like any other. */
static int run(struct invocation *call)
{
    json_auto_t *reports = NULL;
    if (config_load(&call->source, &call->config) == 0) {
        reports = survey_plugins(call->config, call->command->name);
    } else {
        struct report report = report_start("settings");
        report_error(&report, "settings", "mend that, and check it with: tenantry config", "%s",
                     failure());
        report_summary(&report, "not valid");
        reports = json_pack("[o]", report.json);
    }
    return reports_print(reports, call->command == &overall_doctor_command, call->json);
}

const struct command overall_status_command = {
    .name = "status",
    .summary = "Say on one screen whether all is well",
    .details = "Exits with 1 if there is an error, and with 0 if there are only warnings.",
    .example = "tenantry status",
    .standalone = true,
    .run = run,
};

const struct command overall_doctor_command = {
    .name = "doctor",
    .summary = "Check the set-up, and print the cure for each finding",
    .details = "Changes nothing. Exits with 1 if there is an error, and with 0 if there are only "
               "warnings.",
    .example = "tenantry doctor --format json",
    .standalone = true,
    .run = run,
};
