/* Builds each log line whole and writes it with one call, so that threads do not interleave. */
#include "plugins/common/log.h"

#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

#include "core/base/text.h"

static const struct {
    const char *name;
    int priority; /* syslog's */
} levels[] = {
    [LOG_LEVEL_ERROR] = {"error", 3},
    [LOG_LEVEL_WARNING] = {"warning", 4},
    [LOG_LEVEL_INFO] = {"info", 6},
    [LOG_LEVEL_DEBUG] = {"debug", 7},
};

static enum {
    FOR_TERMINAL,
    FOR_FILE,
    FOR_JOURNAL,
} style;
static const char *program_name = "tenantry";
static atomic_uint threshold = LOG_LEVEL_INFO;

void log_set_program(const char *program)
{
    program_name = program;
}

void log_set_level(const char *level)
{
    for (unsigned i = 0; i < COUNT_OF(levels); i++)
        if (text_equal(level, levels[i].name))
            threshold = i;
}

void log_as_daemon(void)
{
    style = getenv("JOURNAL_STREAM") ? FOR_JOURNAL : FOR_FILE;
}

static void add_time(struct buffer *line)
{
    struct timespec now;
    struct tm parts;
    char text[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(text, sizeof text, "%FT%T", gmtime_r(&now.tv_sec, &parts));
    buffer_printf(line, "%s.%03ldZ ", text, now.tv_nsec / 1000000);
}

void log_at(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;

    va_list args;
    va_start(args, format);
    AUTO_FREE char *message = must_vformat(format, args);
    va_end(args);

    AUTO_BUFFER struct buffer line = {0};
    if (style == FOR_FILE)
        add_time(&line);
    if (style == FOR_JOURNAL)
        buffer_printf(&line, "<%d>", levels[level].priority);
    else
        buffer_printf(&line, "%s: ", program_name);
    if (level != LOG_LEVEL_INFO)
        buffer_printf(&line, "%s: ", levels[level].name);
    text_add_printable(&line, message);
    buffer_add_char(&line, '\n');
    fwrite(line.data, 1, line.length, stderr);
}
