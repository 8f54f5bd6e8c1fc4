/*
 * One line for each event, on standard error, where systemd or a terminal collects it. Control
 * characters are escaped, so users' text cannot forge a line. Any thread may log. Never log
 * secrets.
 */
#pragma once

#include "core/base/error.h"

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

/* The name that starts each line. The string must stay valid. */
void log_set_program(const char *program);
/* A choice of `tenantry log level`. */
void log_set_level(const char *level);
/* From now on lines carry the time, or for the journal their priority. daemon_start() calls it. */
void log_as_daemon(void);

void log_at(enum log_level level, const char *format, ...) PRINTF(2, 3);

#define log_error(...)   log_at(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...)    log_at(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...)   log_at(LOG_LEVEL_DEBUG, __VA_ARGS__)
