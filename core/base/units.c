/* Parsing and printing of quantities. Long double keeps every 64-bit whole number exact. */
#include "core/base/units.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "core/base/text.h"

#define DIGITS "0123456789"

static const char size_prefixes[] = "KMGTPE";

struct quantity {
    long double number;
    char unit[16];
};

/* The length of the decimal number at `text`. strtold alone would also take "nan" and "0x10". */
static size_t number_length(const char *text)
{
    const char *at = text + strspn(text, DIGITS);
    if (*at == '.')
        at += 1 + strspn(at + 1, DIGITS);
    if (!strpbrk(text, DIGITS) || strpbrk(text, DIGITS) >= at)
        return 0;
    if (*at == 'e' || *at == 'E') {
        const char *exponent = at + 1 + (at[1] == '+' || at[1] == '-');
        if (isdigit((unsigned char)*exponent))
            at = exponent + strspn(exponent, DIGITS);
    }
    return (size_t)(at - text);
}

static int not_a(const char *text, const char *wanted)
{
    return fail(-EINVAL, "\"%s\" is not %s", text, wanted);
}

static int read_quantity(const char *text, const char *wanted, struct quantity *quantity)
{
    AUTO_FREE char *copy = must_copy(text);
    char *at = text_trim(copy);
    if (*at == '-' && number_length(at + 1))
        return fail(-ERANGE, "\"%s\" is negative", text);
    at += *at == '+';

    size_t length = number_length(at);
    const char *unit = text_trim(at + length);
    if (!length || strlen(unit) >= sizeof quantity->unit)
        return not_a(text, wanted);
    memcpy(quantity->unit, unit, strlen(unit) + 1);
    at[length] = '\0';
    quantity->number = strtold(at, NULL);
    return quantity->number < 0x1p63L ? 0 : fail(-ERANGE, "\"%s\" is too large", text);
}

static int read_bare(const char *text, const char *wanted, long double *number)
{
    struct quantity quantity;
    int rc = read_quantity(text, wanted, &quantity);
    if (rc < 0)
        return rc;
    *number = quantity.number;
    return quantity.unit[0] ? not_a(text, wanted) : 0;
}

int parse_number(const char *text, double *number)
{
    long double exact;
    int rc = read_bare(text, "a number", &exact);
    if (rc == 0)
        *number = (double)exact;
    return rc;
}

int parse_count(const char *text, uint64_t *count)
{
    long double exact;
    int rc = read_bare(text, "a whole number", &exact);
    if (rc < 0)
        return rc;
    if (exact != floorl(exact))
        return not_a(text, "a whole number");
    *count = (uint64_t)exact;
    return 0;
}

static bool is_one_of(const char *word, const char *words)
{
    size_t length = strlen(word);
    for (const char *at = words; *at; at += strcspn(at, " "), at += *at == ' ')
        if (strcspn(at, " ") == length && strncasecmp(at, word, length) == 0)
            return true;
    return false;
}

/* The power of 1024 that `unit` stands for, or -1. */
static int size_power(const char *unit)
{
    if (!*unit || is_one_of(unit, "b byte bytes"))
        return 0;
    const char *prefix = strchr(size_prefixes, toupper((unsigned char)*unit));
    if (prefix && (!unit[1] || is_one_of(unit + 1, "b i ib")))
        return (int)(prefix - size_prefixes) + 1;
    return -1;
}

int parse_size(const char *text, uint64_t *bytes)
{
    static const char wanted[] = "a size, such as 4096, 1e8, 500M or 1.5T";
    struct quantity quantity;
    int rc = read_quantity(text, wanted, &quantity);
    if (rc < 0)
        return rc;

    int power = size_power(quantity.unit);
    if (power < 0)
        return not_a(text, wanted);
    /* "1.234" may well be a thousand and more, written the continental way. */
    if (power == 0 && quantity.number != floorl(quantity.number))
        return fail(-EINVAL, "\"%s\" is not a whole number of bytes", text);

    long double size = roundl(ldexpl(quantity.number, 10 * power));
    if (size >= 0x1p63L)
        return fail(-ERANGE, "\"%s\" is too large", text);
    *bytes = (uint64_t)size;
    return 0;
}

int parse_duration(const char *text, double *seconds)
{
    static const char wanted[] = "a duration, such as 250ms, 30s, 10m, 2h or 7d";
    static const struct {
        const char *names;
        long double seconds;
    } units[] = {
        {"s sec secs second seconds", 1}, {"ms msec", 0.001L},   {"m min mins minute minutes", 60},
        {"h hr hour hours", 3600},        {"d day days", 86400}, {"w week weeks", 604800},
    };
    struct quantity quantity;
    int rc = read_quantity(text, wanted, &quantity);
    if (rc < 0)
        return rc;

    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (!quantity.unit[0] || is_one_of(quantity.unit, units[i].names)) {
            *seconds = (double)(quantity.number * units[i].seconds);
            return 0;
        }
    }
    return not_a(text, wanted);
}

int parse_switch(const char *text, bool *on)
{
    bool yes = is_one_of(text, "true yes on 1");
    if (!yes && !is_one_of(text, "false no off 0"))
        return not_a(text, "true or false");
    *on = yes;
    return 0;
}

struct label format_size(uint64_t bytes)
{
    struct label label;
    double scaled = (double)bytes;
    int power = 0;
    for (; scaled >= 1023.95; power++)
        scaled /= 1024;

    if (power)
        snprintf(label.text, sizeof label.text, "%.1f %ciB", scaled, size_prefixes[power - 1]);
    else
        snprintf(label.text, sizeof label.text, "%.0f B", scaled);
    return label;
}

struct label format_duration(double seconds)
{
    struct label label;
    if (seconds < 1)
        snprintf(label.text, sizeof label.text, "%.0f ms", seconds * 1000);
    else if (seconds < 120)
        snprintf(label.text, sizeof label.text, "%.1f s", seconds);
    else if (seconds < 7200)
        snprintf(label.text, sizeof label.text, "%.0f min", seconds / 60);
    else
        snprintf(label.text, sizeof label.text, "%.1f h", seconds / 3600);
    return label;
}
