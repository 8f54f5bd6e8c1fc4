/*
 * libmicrohttpd is lenient. What two servers in a row might read differently is refused here, so
 * that no request can hide another.
 */
#include "plugins/common/http/framing.h"

#include <string.h>

static bool has_control(const char *text, bool allow_blanks)
{
    for (const unsigned char *c = (const unsigned char *)text; *c; c++)
        if (*c == 0x7f || (*c <= ' ' && !(allow_blanks && (*c == ' ' || *c == '\t'))))
            return true;
    return false;
}

/* Swift's metadata may hold any UTF-8 in names, and control characters in values. */
static bool is_well_formed(const struct header *field)
{
    return *field->name && !has_control(field->name, false) && !strpbrk(field->value, "\r\n");
}

static unsigned count_of(const struct headers *headers, const char *name)
{
    unsigned count = 0;

    HEADERS_FOREACH (field, headers)
        count += header_is(field->name, name);
    return count;
}

int framing_check(const char *target, const struct headers *headers, int64_t *length)
{
    const char *encoding = headers_get(headers, "Transfer-Encoding");
    const char *declared = headers_get(headers, "Content-Length");

    if (strlen(target) > TARGET_LIMIT)
        return fail(414, "The URL is longer than %d bytes.", TARGET_LIMIT);
    if (headers->count > HEADER_COUNT_LIMIT)
        return fail(431, "The request has more than %d headers.", HEADER_COUNT_LIMIT);
    if (has_control(target, true))
        return fail(400, "The URL holds a control character.");
    HEADERS_FOREACH (field, headers)
        if (!is_well_formed(field))
            return fail(400, "A header is malformed.");
    if (encoding && !header_is(encoding, "chunked"))
        return fail(501, "The only transfer encoding is chunked.");
    if (count_of(headers, "Transfer-Encoding") + count_of(headers, "Content-Length") > 1)
        return fail(400, "The request gives its length more than once.");
    if (count_of(headers, "Host") > 1)
        return fail(400, "The request names more than one host.");
    if (declared && header_number(declared) < 0)
        return fail(400, "Content-Length is not a number.");
    *length = encoding ? LENGTH_UNKNOWN : declared ? header_number(declared) : 0;
    return 0;
}
