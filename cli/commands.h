/* The commands that `tenantry` runs itself. */
#pragma once

#include "plugins/common/command.h"

extern const struct command config_command;
