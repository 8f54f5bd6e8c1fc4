/* Header lists are short, so they are arrays that are searched from the start. */
#include "plugins/common/http/headers.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

bool header_is(const char *name, const char *wanted)
{
    return strcasecmp(name, wanted) == 0;
}

bool header_starts_with(const char *name, const char *prefix)
{
    return strncasecmp(name, prefix, strlen(prefix)) == 0;
}

char *header_lower(char *name)
{
    for (char *c = name; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    return name;
}

const char *headers_get(const struct headers *headers, const char *name)
{
    HEADERS_FOREACH (field, headers)
        if (header_is(field->name, name))
            return field->value;
    return NULL;
}

static struct header field_new(const char *name, size_t name_length, const char *value,
                               size_t value_length)
{
    char *both = must_resize(NULL, name_length + value_length + 2, 1);

    *(char *)mempcpy(both, name, name_length) = '\0';
    *(char *)mempcpy(both + name_length + 1, value, value_length) = '\0';
    return (struct header){both, both + name_length + 1};
}

void headers_add(struct headers *headers, const char *name, const char *value)
{
    struct header field = field_new(name, strlen(name), value, strlen(value));

    *APPEND(headers->items, headers->count, headers->capacity) = field;
}

void headers_set(struct headers *headers, const char *name, const char *value)
{
    struct header field = field_new(name, strlen(name), value, strlen(value));

    headers_remove(headers, field.name);
    *APPEND(headers->items, headers->count, headers->capacity) = field;
}

void headers_remove(struct headers *headers, const char *name)
{
    size_t kept = 0;

    for (size_t i = 0; i < headers->count; i++) {
        if (header_is(headers->items[i].name, name))
            free(headers->items[i].name);
        else
            headers->items[kept++] = headers->items[i];
    }
    headers->count = kept;
}

static bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

bool headers_add_line(struct headers *headers, const char *line, size_t length)
{
    const char *colon = memchr(line, ':', length);
    const char *end = line + length;

    if (!colon || colon == line || is_blank(line[0]) || memchr(line, '\0', length))
        return false;
    const char *value = colon + 1;

    while (value < end && is_blank(*value))
        value++;
    while (end > value && is_blank(end[-1]))
        end--;
    *APPEND(headers->items, headers->count, headers->capacity) =
        field_new(line, (size_t)(colon - line), value, (size_t)(end - value));
    return true;
}

void headers_add_all(struct headers *headers, const struct headers *more)
{
    HEADERS_FOREACH (field, more)
        headers_add(headers, field->name, field->value);
}

void headers_free(struct headers *headers)
{
    for (size_t i = 0; i < headers->count; i++)
        free(headers->items[i].name);
    free(headers->items);
    *headers = (struct headers){0};
}

int64_t header_number(const char *value)
{
    size_t digits = value ? strspn(value, "0123456789") : 0;

    if (!digits || digits > 18 || value[digits])
        return LENGTH_UNKNOWN;
    return strtoll(value, NULL, 10);
}
