/* A bare number counts operations; a unit of size makes it bytes. */
#include "plugins/common/rate.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "core/base/text.h"
#include "core/base/units.h"

static bool cut_suffix(char *text, const char *suffix)
{
    size_t length = strlen(text);
    if (length < strlen(suffix) || strcasecmp(text + length - strlen(suffix), suffix) != 0)
        return false;
    text[length - strlen(suffix)] = '\0';
    return true;
}

/* "1,500M" and "1,5G" are far more likely one rate than a limit of one operation a second. */
static bool has_comma_in_number(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    return digits > 0 && digits < 3 && text[digits] == ',' && isdigit(text[digits + 1] & 0xff);
}

int parse_rate(const char *text, uint64_t *iops, uint64_t *bytes)
{
    AUTO_STRINGS struct strings terms = {0};
    uint64_t values[2] = {0};
    bool given[2] = {false};
    if (has_comma_in_number(text))
        return fail(
            -EINVAL,
            "\"%s\" is not a rate: write a number without a comma, or two rates as in 50iops,200M",
            text);
    if (strcasecmp(text, "none") != 0)
        strings_split(&terms, text, ",");

    for (size_t i = 0; i < terms.count; i++) {
        char *term = text_trim(terms.items[i]);
        cut_suffix(term, "/s");
        bool in_bytes =
            !cut_suffix(term, "iops") && *term && isalpha(term[strlen(term) - 1] & 0xff);
        if (given[in_bytes])
            return fail(-EINVAL, "\"%s\" is not a rate, such as 500, 50M or 500,50M", text);
        given[in_bytes] = true;
        int r = (in_bytes ? parse_size : parse_count)(term, &values[in_bytes]);
        if (r < 0)
            return r;
    }
    *iops = values[0];
    *bytes = values[1];
    return 0;
}

char *format_rate(uint64_t iops, uint64_t bytes)
{
    struct buffer text = {0};
    if (iops > 0)
        buffer_printf(&text, "%" PRIu64 " iops", iops);
    if (bytes > 0)
        buffer_printf(&text, "%s%s/s", iops > 0 ? ", " : "", format_size(bytes).text);
    return buffer_take(&text);
}
