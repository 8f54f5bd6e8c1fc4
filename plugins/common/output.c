/* Tables and progress lines. */
#include "plugins/common/output.h"

#include <math.h>
#include <stdio.h>
#include <unistd.h>

#include "plugins/common/clock.h"

enum {
    BAR_WIDTH = 20
};

PRINTF(1, 0) static char *format_printable(const char *format, va_list args)
{
    AUTO_FREE char *text = must_vformat(format, args);
    struct buffer printable = {0};
    text_add_printable(&printable, text);
    return buffer_take(&printable);
}

struct table table_start(const char *headings)
{
    AUTO_STRINGS struct strings names = {0};
    strings_split(&names, headings, "|");

    struct table table = {.columns = names.count};
    for (size_t i = 0; i < names.count; i++) {
        bool right = names.items[i][0] == '>';
        table.right_aligned |= (uint64_t)right << i;
        strings_add(&table.cells, names.items[i] + right);
    }
    return table;
}

void table_cell(struct table *table, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *cell = format_printable(format, args);
    va_end(args);
    strings_add(&table->cells, cell);
}

static int characters(const char *text)
{
    int count = 0;
    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

void table_print(const struct table *table)
{
    AUTO_FREE int *widths = must_alloc(table->columns, sizeof *widths);
    for (size_t i = 0; i < table->cells.count; i++) {
        int width = characters(table->cells.items[i]);
        if (width > widths[i % table->columns])
            widths[i % table->columns] = width;
    }

    AUTO_BUFFER struct buffer row = {0};
    for (size_t i = 0; i < table->cells.count; i++) {
        size_t column = i % table->columns;
        const char *cell = table->cells.items[i];
        int padding = widths[column] - characters(cell);
        int before = table->right_aligned >> column & 1 ? padding : 0;
        buffer_printf(&row, "%*s%s%*s", before, "", cell, padding - before + 2, "");
        if (column + 1 < table->columns && i + 1 < table->cells.count)
            continue;
        while (row.length && row.data[row.length - 1] == ' ')
            buffer_truncate(&row, row.length - 1);
        puts(buffer_text(&row));
        buffer_truncate(&row, 0);
    }
}

void table_free(struct table *table)
{
    strings_free(&table->cells);
}

void print_line(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *line = format_printable(format, args);
    va_end(args);
    puts(line);
}

void progress_show(struct progress *progress, double fraction, const char *format, ...)
{
    double now = clock_now();
    if (progress->shown_at > 0 && now - progress->shown_at < (progress->on_screen ? 0.1 : 5))
        return;
    progress->shown_at = now;
    progress->on_screen = isatty(STDERR_FILENO);

    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = format_printable(format, args);
    va_end(args);

    AUTO_BUFFER struct buffer line = {0};
    if (fraction >= 0) {
        fraction = fmin(fraction, 1);
        buffer_add_char(&line, '[');
        for (int i = 1; i <= BAR_WIDTH; i++)
            buffer_add_char(&line, i <= fraction * BAR_WIDTH ? '#' : '.');
        buffer_printf(&line, "] %3.0f%% ", floor(fraction * 100));
    }
    buffer_add_text(&line, text);
    /* On a terminal, wrapping is off while the line is written, so that it stays one line. */
    fprintf(stderr, progress->on_screen ? "\r\033[K\033[?7l%s\033[?7h" : "%s\n", line.data);
}

void progress_end(struct progress *progress)
{
    if (progress->on_screen)
        fputs("\r\033[K", stderr);
    *progress = (struct progress){0};
}
