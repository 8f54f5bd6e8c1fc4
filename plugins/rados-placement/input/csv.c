/*
 * CSV as in RFC 4180, and as spreadsheets bend it. The header is the first line that, split by one
 * of the usual separators, names the required columns. That settles the separator too, and passes
 * over titles and "sep=" lines. Blank rows and lines that start with "#" are skipped.
 */
#include <string.h>

#include "plugins/rados-placement/input/reader.h"

enum {
    HEADER_LINES_MAX = 100,
    FIELDS_MAX = 1024,
};

struct record {
    char *fields[FIELDS_MAX];
    size_t count;
    size_t lines; /* that it took */
};

struct header {
    char separator;
    size_t width;
    int columns[FIELDS_MAX]; /* of each field; -1 for one that is ignored */
};

/* Unquotes in place, and leaves `*at` on what follows the closing quote. */
static int cut_quoted(char **at, struct record *record)
{
    char *to = *at;
    for (char *from = *at + 1; *from; from++) {
        if (*from == '"' && *++from != '"') {
            *to = '\0';
            *at = from + strspn(from, " ");
            return 0;
        }
        record->lines += *from == '\n';
        *to++ = *from;
    }
    return fail(-EINVAL, "a quotation mark is never closed");
}

/* Splits the record at `*at` in place, and moves on to the next. */
static int cut_record(char **at, char separator, struct record *record)
{
    const char ends[] = {separator, '\n', '\0'};
    record->count = 0;
    record->lines = 1;
    for (char end = separator; end == separator;) {
        if (record->count == FIELDS_MAX)
            return fail(-E2BIG, "there are more than %d columns", FIELDS_MAX);
        char *field = *at += strspn(*at, " ");
        if (*field != '"')
            *at += strcspn(*at, ends);
        else if (cut_quoted(at, record) < 0)
            return -EINVAL;
        end = **at;
        if (end && !strchr(ends, end))
            return fail(-EINVAL, "there is text after a closing quotation mark");
        **at = '\0';
        *at += end != '\0';
        record->fields[record->count++] = text_trim(field);
    }
    return 0;
}

static bool names_required_columns(const struct reader *reader, const struct record *record)
{
    for (size_t column = 0; column < reader->column_count; column++) {
        bool found = !reader->columns[column].required;
        for (size_t i = 0; i < record->count && !found; i++)
            found = reader_find_column(reader, record->fields[i]) == (int)column;
        if (!found)
            return false;
    }
    return true;
}

static int map_columns(struct reader *reader, const struct record *record, struct header *header)
{
    bool seen[SHEET_COLUMNS_MAX] = {false};
    for (size_t i = 0; i < record->count; i++) {
        int column = header->columns[i] = reader_find_column(reader, record->fields[i]);
        if (*record->fields[i])
            header->width = i + 1;
        if (column >= 0 && seen[column])
            return fail(-EINVAL, "two columns give the %s", reader->columns[column].name);
        if (column >= 0)
            seen[column] = true;
        else if (*record->fields[i])
            reader_ignore(reader, record->fields[i]);
    }
    return 0;
}

static int no_header(struct reader *reader)
{
    AUTO_STRINGS struct strings required = {0};
    for (size_t i = 0; i < reader->column_count; i++)
        if (reader->columns[i].required)
            strings_add(&required, reader->columns[i].name);
    AUTO_FREE char *names = strings_join(&required, ",");
    reader->line = 1;
    return fail(-EINVAL, "there is no header; the first line should name at least: %s", names);
}

static int read_header(struct reader *reader, struct record *record, struct header *header)
{
    for (; *reader->at && reader->line <= HEADER_LINES_MAX; reader->line++) {
        char *line = reader->at + strspn(reader->at, "#");
        size_t length = strcspn(line, "\n");
        reader->at = line + length + (line[length] == '\n');
        for (const char *separator = ",;\t|"; *separator; separator++) {
            AUTO_FREE char *copy = must_copy_bytes(line, length);
            char *at = copy;
            if (cut_record(&at, *separator, record) == 0 &&
                names_required_columns(reader, record)) {
                header->separator = *separator;
                return map_columns(reader, record, header);
            }
        }
    }
    return no_header(reader);
}

static int take_record(struct reader *reader, const struct header *header,
                       const struct record *record)
{
    struct row row = {.line = reader->line};
    bool blank = true;
    for (size_t i = 0; i < record->count; i++) {
        if (!*record->fields[i])
            continue;
        if (i >= header->width)
            return fail(-EINVAL,
                        "\"%s\" is beyond the header's %zu column%s; a cell that contains "
                        "the separator needs quotation marks",
                        record->fields[i], header->width, plural(header->width));
        blank = false;
        if (header->columns[i] >= 0)
            row.cells[header->columns[i]] = record->fields[i];
    }
    return blank ? 0 : reader_deliver(reader, &row);
}

int read_csv_rows(struct reader *reader)
{
    struct header header = {0};
    struct record record = {0};
    int r = read_header(reader, &record, &header);
    for (size_t lines = 1; r == 0 && *reader->at; lines = record.lines) {
        reader->line += lines;
        if (*reader->at == '#') {
            reader->at += strcspn(reader->at, "\n");
            reader->at += *reader->at == '\n';
            record.lines = 1;
            continue;
        }
        r = cut_record(&reader->at, header.separator, &record);
        if (r == 0)
            r = take_record(reader, &header, &record);
    }
    return r;
}
