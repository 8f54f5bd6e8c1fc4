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

int parse_rate(const char *text, uint64_t *iops, uint64_t *bytes)
{
    AUTO_STRINGS struct strings terms = {0};
    uint64_t values[2] = {0};
    bool given[2] = {false};
    if (strcasecmp(text, "none") != 0)
        strings_split(&terms, text, ",");

    for (size_t i = 0; i < terms.count; i++) {
        char *term = text_trim(terms.items[i]);
        cut_suffix(term, "/s");
        bool in_bytes =
            !cut_suffix(term, "iops") && *term && isalpha(term[strlen(term) - 1] & 0xff);
        /* The comma in "1,000" or "1,024M" groups digits: it must not pass for two rates. */
        if (given[in_bytes] || (i > 0 && *term == '0' && isdigit(term[1] & 0xff)))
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
