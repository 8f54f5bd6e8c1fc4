/* Text handling that does not depend on the locale. */
#include "core/base/text.h"

#include <string.h>

bool text_equal(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool text_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool text_ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text), wanted = strlen(suffix);
    return length >= wanted && strcmp(text + length - wanted, suffix) == 0;
}

/* The length of the white-space character at `at`, or 0. */
static size_t space_length(const char *at)
{
    if (*at && strchr(" \t\n\v\f\r", *at))
        return 1;
    return text_starts_with(at, "\xc2\xa0") ? 2 : 0;
}

char *text_trim(char *text)
{
    while (space_length(text))
        text += space_length(text);

    char *end = text;
    for (char *at = text; *at;) {
        size_t space = space_length(at);
        at += space ? space : 1;
        if (!space)
            end = at;
    }
    *end = '\0';
    return text;
}

/* The length of the well-formed character at `at`, or 0. */
static size_t read_utf8(const char *at, size_t left, uint32_t *point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    unsigned char first = (unsigned char)at[0];
    *point = first;
    if (first < 0x80)
        return 1;

    size_t length = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
    if (first < 0xc0 || first > 0xf4 || length > left)
        return 0;
    *point = first & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *point = *point << 6 | (at[i] & 0x3f);
    }
    bool surrogate = *point >= 0xd800 && *point < 0xe000;
    return *point < smallest[length] || *point > 0x10ffff || surrogate ? 0 : length;
}

static void add_utf8(struct buffer *out, uint32_t point)
{
    static const unsigned char lead[] = {0x00, 0xc0, 0xe0, 0xf0};
    int more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    buffer_add_char(out, (char)(lead[more] | point >> (6 * more)));
    while (more--)
        buffer_add_char(out, (char)(0x80 | (point >> (6 * more) & 0x3f)));
}

size_t text_utf8_prefix(const char *bytes, size_t length)
{
    size_t at = 0, step;
    uint32_t point;
    while (at < length && (step = read_utf8(bytes + at, length - at, &point)))
        at += step;
    return at;
}

/* A lone surrogate or an odd last byte becomes malformed UTF-8, which the caller then reports. */
static void utf16_to_utf8(const unsigned char *bytes, size_t length, bool big, struct buffer *out)
{
    for (size_t at = 0; at + 1 < length; at += 2) {
        uint32_t point = (uint32_t)bytes[at + !big] << 8 | bytes[at + big];
        if ((point & 0xfc00) == 0xd800 && at + 3 < length) {
            uint32_t low = (uint32_t)bytes[at + 2 + !big] << 8 | bytes[at + 2 + big];
            if ((low & 0xfc00) == 0xdc00) {
                point = 0x10000 + ((point & 0x3ff) << 10) + (low & 0x3ff);
                at += 2;
            }
        }
        add_utf8(out, point);
    }
    if (length % 2)
        buffer_add_char(out, '\xff');
}

int text_decode(const void *bytes, size_t length, struct buffer *text)
{
    AUTO_BUFFER struct buffer converted = {0};
    const unsigned char *raw = bytes;
    const char *at = bytes;

    if (length >= 2) {
        bool big = (raw[0] == 0xfe && raw[1] == 0xff) || (!raw[0] && raw[1]);
        bool little = (raw[0] == 0xff && raw[1] == 0xfe) || (raw[0] && !raw[1]);
        if (big || little) {
            utf16_to_utf8(raw, length, big, &converted);
            at = buffer_text(&converted);
            length = converted.length;
        }
    }
    while (length >= 3 && memcmp(at, "\xef\xbb\xbf", 3) == 0) {
        at += 3;
        length -= 3;
    }

    size_t valid = text_utf8_prefix(at, length), line = 1;
    for (size_t i = 0; i < length; i++) {
        if (i == valid || !at[i])
            return fail(-EILSEQ, "line %zu is not UTF-8 text (byte 0x%02x); save the file as UTF-8",
                        line, (unsigned char)at[i]);
        if (at[i] == '\n' && i > 0 && at[i - 1] == '\r')
            continue;
        bool line_end = at[i] == '\r' || at[i] == '\n';
        buffer_add(text, line_end ? "\n" : &at[i], 1);
        line += line_end;
    }
    return 0;
}

void text_add_printable(struct buffer *out, const char *text)
{
    for (size_t left = strlen(text); left;) {
        uint32_t point;
        size_t step = read_utf8(text, left, &point);
        if (!step || point < 0x20 || (point >= 0x7f && point < 0xa0)) {
            buffer_printf(out, "\\x%02x", (unsigned char)*text);
            step = 1;
        } else {
            buffer_add(out, text, step);
        }
        text += step;
        left -= step;
    }
}

void strings_add(struct strings *list, const char *text)
{
    *APPEND(list->items, list->count, list->capacity) = must_copy(text);
}

void strings_split(struct strings *list, const char *text, const char *separators)
{
    while (*(text += strspn(text, separators))) {
        size_t length = strcspn(text, separators);
        *APPEND(list->items, list->count, list->capacity) = must_copy_bytes(text, length);
        text += length;
    }
}

bool strings_contain(const struct strings *list, const char *text)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->items[i], text) == 0)
            return true;
    return false;
}

static int compare_items(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void strings_sort(struct strings *list)
{
    if (list->count)
        qsort(list->items, list->count, sizeof *list->items, compare_items);
}

char *strings_join(const struct strings *list, const char *separator)
{
    struct buffer joined = {0};
    for (size_t i = 0; i < list->count; i++)
        buffer_printf(&joined, "%s%s", i ? separator : "", list->items[i]);
    return buffer_take(&joined);
}

static size_t edit_distance(const char *a, const char *b)
{
    size_t length = strlen(b);
    AUTO_FREE size_t *row = must_alloc(length + 1, sizeof *row);
    for (size_t j = 0; j <= length; j++)
        row[j] = j;

    for (; *a; a++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replace = diagonal + (*a != b[j - 1]);
            size_t add_or_drop = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replace < add_or_drop ? replace : add_or_drop;
        }
    }
    return row[length];
}

const char *strings_nearest(const struct strings *list, const char *word)
{
    const char *nearest = NULL;
    size_t fewest = SIZE_MAX;
    for (size_t i = 0; i < list->count; i++) {
        size_t edits = edit_distance(word, list->items[i]);
        if (edits < fewest) {
            fewest = edits;
            nearest = list->items[i];
        }
    }
    return nearest;
}

void strings_free(struct strings *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (struct strings){0};
}
