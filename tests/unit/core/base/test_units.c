/* Quantities as people write them. */
#include "core/base/memory.h"
#include "core/base/units.h"
#include "tests/unit/unit.h"

static void sizes_take_every_common_spelling(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},           {" 4096 ", 4096},     {"1e8", 100000000},
        {"1.5E+3", 1500},   {"10T", 10ULL << 40}, {"1.5 GiB", 3ULL << 29},
        {"11mb", 11 << 20}, {"2Ki", 2048},        {"7 bytes", 7},
        {"1E", 1ULL << 60}, {"12.0", 12},         {"9223372036854775807", INT64_MAX},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t bytes = 1;
        assert_int_equal(parse_size(cases[i].text, &bytes), 0);
        assert_int_equal(bytes, cases[i].bytes);
    }
}

static void doubtful_sizes_are_refused(void **state)
{
    (void)state;
    const char *cases[] = {"", "G", ".", "nan", "inf", "0x10", "1,000", "1 000", "10 GG", "1..2"};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(parse_size(cases[i], &bytes), -EINVAL, "is not a size");
    assert_fails(parse_size("1.234", &bytes), -EINVAL, "whole number");
    assert_fails(parse_size("-5G", &bytes), -ERANGE, "negative");
    assert_fails(parse_size("8E", &bytes), -ERANGE, "too large");
    assert_fails(parse_size("1e9999", &bytes), -ERANGE, "too large");
}

static void numbers_durations_and_switches(void **state)
{
    (void)state;
    double number;
    uint64_t count;
    bool on;
    assert_true(parse_number(".7", &number) == 0 && number == 0.7);
    assert_true(parse_duration("250ms", &number) == 0 && number == 0.25);
    assert_true(parse_duration("2 Hours", &number) == 0 && number == 7200);
    assert_true(parse_duration("30", &number) == 0 && number == 30);
    assert_true(parse_switch("YES", &on) == 0 && on);
    assert_true(parse_switch("off", &on) == 0 && !on);
    assert_fails(parse_switch("", &on), -EINVAL, "true or false");
    assert_fails(parse_count("2.5", &count), -EINVAL, "whole number");
    assert_fails(parse_number("3x", &number), -EINVAL, "not a number");
    assert_fails(parse_duration("3 years", &number), -EINVAL, "not a duration");
}

static void labels_pick_a_readable_unit(void **state)
{
    (void)state;
    assert_string_equal(format_size(1023).text, "1023 B");
    assert_string_equal(format_size((1 << 20) - 1).text, "1.0 MiB");
    assert_string_equal(format_size(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(format_duration(0.25).text, "250 ms");
    assert_string_equal(format_duration(600).text, "10 min");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_take_every_common_spelling),
        cmocka_unit_test(doubtful_sizes_are_refused),
        cmocka_unit_test(numbers_durations_and_switches),
        cmocka_unit_test(labels_pick_a_readable_unit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
