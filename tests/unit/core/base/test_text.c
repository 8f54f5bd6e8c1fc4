/* Decoding saved files, and showing untrusted text. */
#include "core/base/random.h"
#include "core/base/text.h"
#include "tests/unit/unit.h"

#define assert_decodes(bytes, expected)                                                            \
    do {                                                                                           \
        AUTO_BUFFER struct buffer text = {0};                                                      \
        assert_int_equal(text_decode(bytes, sizeof(bytes) - 1, &text), 0);                         \
        assert_string_equal(buffer_text(&text), expected);                                         \
    } while (0)

static void marks_and_line_ends_do_not_matter(void **state)
{
    (void)state;
    assert_decodes("\xef\xbb\xbfx\r\ny\rz\n", "x\ny\nz\n");
    assert_decodes("\xff\xfex\0\r\0\n\0\xe9\0", "x\né");
    assert_decodes("\xfe\xff\0x\xd8\x3d\xde\x00", "x😀");
    assert_decodes("x\0y\0", "xy");
    assert_decodes("", "");
}

static void other_encodings_are_refused_with_their_line(void **state)
{
    (void)state;
    const char *cases[] = {"ok\r\nx\xe9x", "ok\n\xc0\xaf", "ok\n\xed\xa0\x80", "ok\n\xe2\x82"};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_BUFFER struct buffer text = {0};
        assert_fails(text_decode(cases[i], strlen(cases[i]), &text), -EILSEQ, "line 2");
    }
}

static void any_bytes_print_as_one_line_of_utf8(void **state)
{
    (void)state;
    struct random random = {3};
    for (int round = 0; round < 5000; round++) {
        char bytes[9] = "";
        for (size_t i = 0; i < sizeof bytes - 1; i++)
            bytes[i] = (char)(1 + random_below(&random, 255));
        AUTO_BUFFER struct buffer shown = {0};
        text_add_printable(&shown, bytes);
        assert_int_equal(text_utf8_prefix(shown.data, shown.length), shown.length);
        assert_null(strpbrk(shown.data, "\n\r\033"));
    }
}

static void lists_split_and_suggest(void **state)
{
    (void)state;
    AUTO_STRINGS struct strings words = {0};
    strings_split(&words, " swift,, qos placement,", ", ");
    strings_sort(&words);
    AUTO_FREE char *joined = strings_join(&words, "+");
    assert_string_equal(joined, "placement+qos+swift");
    assert_string_equal(strings_nearest(&words, "swfit"), "swift");

    char padded[] = "\xc2\xa0 a b\t\xc2\xa0";
    assert_string_equal(text_trim(padded), "a b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(marks_and_line_ends_do_not_matter),
        cmocka_unit_test(other_encodings_are_refused_with_their_line),
        cmocka_unit_test(any_bytes_print_as_one_line_of_utf8),
        cmocka_unit_test(lists_split_and_suggest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
