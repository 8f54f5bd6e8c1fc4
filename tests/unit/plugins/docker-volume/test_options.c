/* The options of `docker volume create`. */
#include "plugins/docker-volume/volume/options.h"

#include "core/base/memory.h"
#include "tests/unit/unit.h"

static int parse(const char *text, struct volume_options *options)
{
    json_auto_t *given = json_loads(text, JSON_DECODE_ANY, NULL);
    assert_non_null(given);
    volume_options_clear(options);
    return volume_options_parse(given, options);
}

static void options_are_read_however_they_are_spelt(void **state)
{
    (void)state;
    CLEANUP(volume_options_clear) struct volume_options options = {0};
    assert_int_equal(
        parse("{\"Tenant\": \"/gold/eu/\", \"SIZE\": \"300.5 mb\", \"fstype\": \"XFS\","
              "\"readonly\": \"\", \"mount_options\": \"noatime\", \"limit\": \"500\","
              "\"snapshot\": \"data@monday\"}",
              &options),
        0);
    assert_string_equal(options.tenant, "gold/eu");
    assert_int_equal(options.size, 301 << 20);
    assert_string_equal(options.fstype, "xfs");
    assert_true(options.read_only);
    assert_string_equal(options.mount_options, "noatime");
    assert_int_equal(options.terms.limit_iops, 500);
    assert_string_equal(options.parent, "data");
    assert_string_equal(options.snapshot, "monday");
    assert_int_equal(parse("null", &options), 0);
}

static void mistakes_are_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"{\"wieght\": \"3\"}", "did you mean \"weight\""},
        {"{\"weight\": \"0\"}", "above 0"},
        {"{\"size\": \"-1G\"}", "negative"},
        {"{\"size\": \"2P\"}", "1 PiB"},
        {"{\"size\": \"1G\", \"Size\": \"2G\"}", "given twice"},
        {"{\"fstype\": \"btrfs\"}", "not ext4 or xfs"},
        {"{\"fstype\": \"xfs\", \"size\": \"100M\"}", "at least 300M"},
        {"{\"tenant\": \"a/../b\"}", "the option tenant"},
        {"{\"image\": \"pool/other\"}", "one of the tenant's images"},
        {"{\"image\": \"a\", \"size\": \"1G\"}", "keeps its size"},
        {"{\"image\": \"a\", \"snapshot\": \"b@c\"}", "not both"},
        {"{\"snapshot\": \"data\"}", "VOLUME@SNAPSHOT"},
        {"{\"reserve\": \"900\", \"limit\": \"500\"}", "reserve"},
    };
    CLEANUP(volume_options_clear) struct volume_options options = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(parse(cases[i][0], &options), -EINVAL, cases[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(options_are_read_however_they_are_spelt),
        cmocka_unit_test(mistakes_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
