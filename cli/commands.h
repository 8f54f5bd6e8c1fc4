/* The commands that `tenantry` runs itself. */
#pragma once

#include "plugins/common/command.h"

extern const struct command config_command;
extern const struct command dashboard_command;
extern const struct command overall_doctor_command;
extern const struct command overall_status_command;
extern const struct command settings_command;
