/*
 * Reads ceph.conf's dialect of INI. "#" and ";" start a comment anywhere, even inside quotes,
 * unless a backslash comes first. A backslash at the end of a line joins the next to it, spaces and
 * all. Values lose their outer white space, quoted or not.
 */
#include "plugins/common/conf_file.h"

#include <ctype.h>
#include <string.h>

#include "core/base/text.h"

struct scanner {
    const char *at;
    const char *file;
    size_t line;
};

static int syntax_error(const struct scanner *scanner, const char *problem)
{
    return fail(-EINVAL, "%s:%zu: %s", scanner->file, scanner->line, problem);
}

static bool skip_continuation(struct scanner *scanner)
{
    if (!text_starts_with(scanner->at, "\\\n"))
        return false;
    scanner->at += 2;
    scanner->line++;
    return true;
}

static void skip_blanks(struct scanner *scanner)
{
    do
        scanner->at += strspn(scanner->at, " \t");
    while (skip_continuation(scanner));
}

/* Reads up to a comment, the end of the line or one of `stops`. The caller frees the result. */
static char *read_text(struct scanner *scanner, const char *stops)
{
    AUTO_BUFFER struct buffer text = {0};
    while (*scanner->at && !strchr("#;\n", *scanner->at) && !strchr(stops, *scanner->at)) {
        if (skip_continuation(scanner))
            continue;
        if (scanner->at[0] == '\\' && scanner->at[1])
            scanner->at++;
        buffer_add_char(&text, *scanner->at++);
    }
    return must_copy(text.data ? text_trim(text.data) : "");
}

static int finish_line(struct scanner *scanner, const char *problem)
{
    skip_blanks(scanner);
    if (*scanner->at && !strchr("#;\n", *scanner->at))
        return syntax_error(scanner, problem);
    scanner->at += strcspn(scanner->at, "\n");
    scanner->at += *scanner->at == '\n';
    scanner->line++;
    return 0;
}

static int read_heading(struct scanner *scanner, struct conf_line *line)
{
    scanner->at++;
    line->section = read_text(scanner, "]");
    if (*scanner->at != ']' || !*line->section)
        return syntax_error(scanner, "a section heading must look like [name]");
    scanner->at++;
    return finish_line(scanner, "there is text after the section heading");
}

static int read_assignment(struct scanner *scanner, struct conf_line *line)
{
    AUTO_FREE char *key = read_text(scanner, "=");
    if (*scanner->at != '=' || !*key)
        return syntax_error(scanner, "expected \"key = value\", a [section] or a comment");
    line->key = conf_normal_key(key);
    scanner->at++;
    skip_blanks(scanner);

    char quote[2] = {0};
    if (*scanner->at == '"' || *scanner->at == '\'')
        quote[0] = *scanner->at++;
    line->value = read_text(scanner, quote);
    if (quote[0]) {
        if (*scanner->at != quote[0])
            return syntax_error(scanner, "the quote is not closed; write # and ; as \\# and \\;");
        scanner->at++;
    }
    return finish_line(scanner, "there is text after the closing quote");
}

int conf_parse(const char *text, const char *file, struct conf_lines *lines)
{
    struct scanner scanner = {.at = text, .file = file, .line = 1};
    const char *section = NULL;
    int rc = 0;

    while (rc == 0 && *scanner.at) {
        skip_blanks(&scanner);
        if (!*scanner.at || strchr("#;\n", *scanner.at)) {
            rc = finish_line(&scanner, "");
            continue;
        }
        struct conf_line *line = APPEND(lines->items, lines->count, lines->capacity);
        line->where = must_format("%s:%zu", file, scanner.line);
        if (*scanner.at == '[') {
            rc = read_heading(&scanner, line);
            section = line->section;
        } else {
            /* Ceph takes a file of one bare assignment as [global]. */
            line->section = must_copy(section ? section : "global");
            rc = read_assignment(&scanner, line);
        }
    }
    return rc;
}

void conf_lines_free(struct conf_lines *lines)
{
    for (size_t i = 0; i < lines->count; i++) {
        free(lines->items[i].section);
        free(lines->items[i].key);
        free(lines->items[i].value);
        free(lines->items[i].where);
    }
    free(lines->items);
    *lines = (struct conf_lines){0};
}

const struct conf_line *conf_lookup(const struct conf_lines *lines, const char *const *sections,
                                    const char *key)
{
    for (; *sections; sections++)
        for (size_t i = lines->count; i-- > 0;)
            if (text_equal(lines->items[i].key, key) &&
                text_equal(lines->items[i].section, *sections))
                return &lines->items[i];
    return NULL;
}

char *conf_normal_key(const char *key)
{
    AUTO_FREE char *lower = must_alloc(strlen(key) + 1, 1);
    for (char *to = lower; *key; key++) {
        if (text_starts_with(key, "\xc2\xa0")) { /* a no-break space, pasted from a web page */
            *to++ = ' ';
            key++;
        } else {
            *to++ = (char)tolower((unsigned char)*key);
        }
    }
    AUTO_STRINGS struct strings words = {0};
    strings_split(&words, lower, " \t_-");
    return strings_join(&words, " ");
}
