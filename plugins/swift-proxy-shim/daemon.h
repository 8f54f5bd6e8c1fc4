/* tenantry-swift with no command: the mirror's HTTP endpoint, and repair beside it. */
#pragma once

#include "plugins/common/command.h"

extern const struct command swift_daemon_command;
