/* `qos release`: lifting the limits of a daemon that is gone. */
#include "plugins/common/log.h"
#include "plugins/common/output.h"
#include "plugins/rbd-qos/act/sweep.h"
#include "plugins/rbd-qos/commands.h"
#include "plugins/rbd-qos/observe/survey.h"

struct outcome {
    bool as_json;
    json_t *released, *failed;
};

static void note_outcome(void *context, const char *what, const char *trouble)
{
    struct outcome *outcome = context;

    json_array_append_new(trouble ? outcome->failed : outcome->released, json_from_text(what));
    if (trouble)
        log_error("%s: %s", what, trouble);
    else if (!outcome->as_json)
        print_line("released %s", what);
}

/* A running daemon would put the limits straight back. One that cannot be asked is no obstacle. */
static int check_no_daemon(struct cluster *cluster)
{
    json_auto_t *status = NULL;

    if (qos_status_fetch(cluster, NULL, &status) < 0)
        return 0;

    const json_t *daemon = json_object_get(status, "daemon");

    return fail(-EBUSY,
                "tenantry-qos is running on %s as pid %.0f; stop it, and it lifts its limits",
                json_text_at(daemon, "host"), json_number_at(daemon, "pid"));
}

static int run_release(struct invocation *call)
{
    const struct strings *listed = config_list(config_main(call->config), "tenantry qos pools");
    AUTO(cluster) *cluster = NULL;
    AUTO(pool_survey) *survey = NULL;
    int rc = cluster_connect(call->config, true, &cluster);

    if (rc == 0)
        rc = check_no_daemon(cluster);
    if (rc == 0)
        rc = pool_survey_take(cluster, &survey);
    if (rc != 0)
        return rc;

    AUTO(notices) *notices = notices_new(cluster);
    json_auto_t *released = json_array();
    json_auto_t *failed = json_array();
    struct outcome outcome = {call->json, released, failed};
    struct sweep sweep = {cluster, notices, .report = note_outcome, .context = &outcome};

    for (size_t i = 0; i < survey->count; i++)
        if (survey->pools[i].for_rbd || strings_contain(listed, survey->pools[i].name))
            sweep_pool(&sweep, survey->pools[i].name);
    sweep_reset(&sweep);
    if (call->json)
        print_json(json_pack("{s:I, s:O, s:O}", "examined", (json_int_t)sweep.images, "released",
                             released, "failed", failed));
    else
        print_line("Released %zu of %zu images.", json_array_size(released), sweep.images);
    return json_array_size(failed) > 0 ? COMMAND_FAILED : 0;
}

const struct command qos_release_command = {
    .name = "qos release",
    .summary = "Lift the limits that a killed daemon left behind",
    .details =
        "It looks at every image of every RBD pool, and restores the operator's own settings.\n"
        "Weights, reserves and limits that were set with \"qos set\" stay stored.",
    .example = "tenantry qos release",
    .run = run_release,
};
