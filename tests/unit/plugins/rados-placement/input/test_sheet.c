/* Numbers as spreadsheets write them, and files that have been damaged at random. */
#include "tests/unit/unit.h"

#include <stdio.h>

#include "core/base/random.h"
#include "plugins/common/log.h"
#include "plugins/rados-placement/input/reader.h"

static void sizes_are_read_in_any_custom_but_never_guessed(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {
        {"1234567", 1234567},   {"1,234,567", 1234567}, {"1.234.567", 1234567},
        {"1 234 567", 1234567}, {"1'234", 1234},        {"1,234", 1234},
        {"1,234.0", 1234},      {"1.234,00", 1234},     {"1,5 K", 1536},
        {"1.500K", 1536},       {"0,125 KiB", 128},     {"1.234E+03", 1234},
    };
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        uint64_t bytes = 0;
        assert_int_equal(sheet_parse_size(good[i].text, &bytes), 0);
        assert_int_equal(bytes, good[i].bytes);
    }
    uint64_t bytes;
    assert_fails(sheet_parse_size("1.000", &bytes), -EINVAL, "two ways");
    assert_fails(sheet_parse_size("1,500 G", &bytes), -EINVAL, "two ways");
    assert_fails(sheet_parse_size("12,34,567", &bytes), -EINVAL, "not a size");
    assert_fails(sheet_parse_size("9999999999999999999", &bytes), -ERANGE, "too large");
}

static int count_row(const struct row *row, void *rows)
{
    assert_non_null(row->cells[0]);
    assert_true(*row->cells[0] != '\0');
    ++*(int *)rows;
    return 0;
}

/* Under the sanitizers, this is a small fuzzer. */
static void damaged_files_are_read_or_refused(void **state)
{
    (void)state;
    static const struct column columns[] = {{"tenant", NULL, true}, {"size"}};
    static const char *const files[] = {
        "title\n\"tenant\";size\n\"a\"\"b\nc\";1\n# x\nd;2\n",
        "{\"n\": 1, \"rows\": [{\"tenant\": \"a\", \"size\": 1.5}, // x\n{\"tenant\": \"b\"}]}",
    };
    static const char marks[] = "\"\n;,#[]{}:/ a"; /* and its NUL, which ends the file early */
    struct random random = {1};
    log_set_level("error");
    for (int round = 0; round < 20000; round++) {
        AUTO_FREE char *text = must_copy(files[round % 2]);
        size_t length = strlen(text);
        for (int i = 0; i < round / 2 % 4; i++)
            text[random_below(&random, length)] = marks[random_below(&random, sizeof marks)];
        AUTO_FREE char *exact = must_copy(text);
        int rows = 0;
        struct reader reader = {"file", columns, COUNT_OF(columns), count_row, &rows, exact, 1};
        int r = round % 2 ? read_json_rows(&reader) : read_csv_rows(&reader);
        strings_free(&reader.ignored);
        assert_true(r == 0 || r == -EINVAL);
        assert_true(round / 2 % 4 > 0 || (r == 0 && rows == 2));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_in_any_custom_but_never_guessed),
        cmocka_unit_test(damaged_files_are_read_or_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
