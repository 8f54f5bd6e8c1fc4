/* Asking every enabled plugin for its report. */
#pragma once

#include "plugins/common/report.h"

/*
 * Runs `verb`, "status" or "doctor", of all at once. Gives an array with a report for each, even
 * for one that is not installed, hangs or crashes.
 */
json_t *survey_plugins(const struct config *config, const char *verb);
