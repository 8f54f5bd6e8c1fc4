/* The commands of tenantry-qos. */
#pragma once

#include "plugins/common/report.h"

extern const struct command qos_set_command;
extern const struct command qos_show_command;
extern const struct command qos_top_command;
extern const struct command qos_release_command;
extern const struct checkup qos_checkup;
