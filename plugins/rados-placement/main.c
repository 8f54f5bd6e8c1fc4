/* tenantry-placement: the daemon, and the commands for tenants and their pools. */
#include "plugins/rados-placement/commands.h"
#include "plugins/rados-placement/move/mover.h"

static const struct command *const commands[] = {
    &placement_daemon_command, &tenant_add_command,
    &tenant_set_command,       &tenant_rm_command,
    &tenant_ls_command,        &tenant_import_command,
    &tenant_export_command,    &tenant_where_command,
    &tenant_keyring_command,   &plan_command,
    &rebalance_command,        &move_command,
    &replay_command,           &status_command,
    &doctor_command,           NULL,
};

int main(int argc, char **argv)
{
    static const struct program program = {
        .name = "tenantry-placement",
        .summary = "Places tenants in pools, and moves them as they grow",
        .commands = commands,
        .checkup = &placement_checkup,
    };
    return program_main(&program, argc, argv);
}
