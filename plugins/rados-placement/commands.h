/* The commands of tenantry-placement, except `move`, which move/mover.h declares. */
#pragma once

#include "plugins/common/report.h"

/* Held by the daemon that leads. */
#define PLACEMENT_LEASE "placement"

extern const struct checkup placement_checkup;

extern const struct command placement_daemon_command;
extern const struct command tenant_add_command;
extern const struct command tenant_set_command;
extern const struct command tenant_rm_command;
extern const struct command tenant_ls_command;
extern const struct command tenant_import_command;
extern const struct command tenant_export_command;
extern const struct command tenant_where_command;
extern const struct command tenant_keyring_command;
extern const struct command plan_command;
extern const struct command rebalance_command;
extern const struct command replay_command;
