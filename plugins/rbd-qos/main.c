/* tenantry-qos: the daemon that shares I/O fairly among RBD images, and its commands. */
#include <curl/curl.h>

#include "plugins/common/daemon.h"
#include "plugins/common/http/monitor.h"
#include "plugins/rbd-qos/commands.h"
#include "plugins/rbd-qos/governor.h"

static int run_daemon(struct invocation *call)
{
    if (!daemon_start(call->config, "qos"))
        return 0;
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
        return fail(-EIO, "cannot set up libcurl");

    AUTO(service) *monitor = monitor_start(call->config, "qos");
    int rc = governor_run(&call->config);

    (void)monitor; /* serves until this scope ends */
    curl_global_cleanup();
    return rc;
}

static const struct command daemon_command = {
    .name = "",
    .summary = "Hold RBD images to their shares while one of them would be hurt",
    .details = "Several may run: one is in charge, and the others stand by. SIGHUP reloads the "
               "settings.\nSIGTERM lifts the limits and stops it.",
    .example = "tenantry-qos -c /etc/ceph/ceph.conf",
    .run = run_daemon,
};

int main(int argc, char **argv)
{
    static const struct command *const commands[] = {
        &daemon_command,      &qos_set_command, &qos_show_command, &qos_top_command,
        &qos_release_command, &status_command,  &doctor_command,   NULL,
    };
    static const struct program program = {
        .name = "tenantry-qos",
        .summary = "Share a Ceph cluster's I/O fairly among RBD images and tenants",
        .commands = commands,
        .checkup = &qos_checkup,
    };

    return program_main(&program, argc, argv);
}
