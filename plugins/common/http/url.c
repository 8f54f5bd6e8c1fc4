/* Queries are read as Python's parse_qsl() reads them: "+" is a space, and the last value wins. */
#include "plugins/common/http/url.h"

#include <string.h>

#include "core/base/text.h"

#define UNRESERVED "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~/"

void url_encode(struct buffer *out, const char *text)
{
    while (*text) {
        size_t plain = strspn(text, UNRESERVED);

        buffer_add(out, text, plain);
        text += plain;
        if (*text)
            buffer_printf(out, "%%%02X", (unsigned char)*text++);
    }
}

static int hex_digit(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    if ((c | 0x20) >= 'a' && (c | 0x20) <= 'f')
        return (c | 0x20) - 'a' + 10;
    return -1;
}

static char *decode(const char *text, size_t length, char plus)
{
    char *decoded = must_alloc(length + 1, 1);
    size_t count = 0;

    for (size_t i = 0; i < length; i++) {
        char c = text[i];

        if (c == '+') {
            c = plus;
        } else if (c == '%' && i + 2 < length && hex_digit(text[i + 1]) >= 0 &&
                   hex_digit(text[i + 2]) >= 0) {
            c = (char)(hex_digit(text[i + 1]) * 16 + hex_digit(text[i + 2]));
            i += 2;
        }
        if (!c) {
            free(decoded);
            return NULL;
        }
        decoded[count++] = c;
    }
    return decoded;
}

char *url_decode(const char *text, size_t length)
{
    return decode(text, length, '+');
}

struct parameter {
    const char *start;
    size_t length;
    size_t name_length;
};

static bool next_parameter(const char **cursor, struct parameter *parameter)
{
    if (!*cursor)
        return false;
    const char *start = *cursor + strspn(*cursor, "&");

    *parameter = (struct parameter){start, strcspn(start, "&"), strcspn(start, "&=")};
    *cursor = start + parameter->length;
    return parameter->length > 0;
}

static bool is_called(const struct parameter *parameter, const char *name)
{
    AUTO_FREE char *decoded = decode(parameter->start, parameter->name_length, ' ');

    return text_equal(decoded, name);
}

char *query_get(const char *query, const char *name)
{
    struct parameter parameter;
    char *value = NULL;

    while (next_parameter(&query, &parameter)) {
        if (!is_called(&parameter, name))
            continue;
        size_t skip = parameter.name_length + (parameter.name_length < parameter.length);

        free(value);
        value = decode(parameter.start + skip, parameter.length - skip, ' ');
    }
    return value;
}

bool query_has(const char *query, const char *name)
{
    struct parameter parameter;

    while (next_parameter(&query, &parameter))
        if (is_called(&parameter, name))
            return true;
    return false;
}

bool query_is(const char *query, const char *name, const char *value)
{
    AUTO_FREE char *found = query_get(query, name);

    return text_equal(found, value);
}

void query_add(struct buffer *query, const char *name, const char *value)
{
    buffer_printf(query, "%s%s=", query->length ? "&" : "", name);
    url_encode(query, value);
}

char *query_without(const char *query, const char *name)
{
    struct buffer rest = {0};
    struct parameter parameter;

    while (next_parameter(&query, &parameter)) {
        if (is_called(&parameter, name))
            continue;
        if (rest.length)
            buffer_add_char(&rest, '&');
        buffer_add(&rest, parameter.start, parameter.length);
    }
    return buffer_take(&rest);
}

void hex_encode(struct buffer *out, const void *bytes, size_t length)
{
    static const char digits[] = "0123456789abcdef";

    for (const unsigned char *byte = bytes; length; length--, byte++) {
        buffer_add_char(out, digits[*byte >> 4]);
        buffer_add_char(out, digits[*byte & 15]);
    }
}

bool hex_decode(const char *text, void *bytes, size_t length)
{
    for (unsigned char *byte = bytes; length; length--, text += 2) {
        int high = hex_digit(text[0]);
        int low = high < 0 ? -1 : hex_digit(text[1]);

        if (low < 0)
            return false;
        *byte++ = (unsigned char)(high * 16 + low);
    }
    return true;
}
