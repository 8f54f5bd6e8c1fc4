/* Reserves and limits as operators write them. */
#include "tests/unit/unit.h"

#include "core/base/memory.h"
#include "plugins/common/rate.h"

static void check(const char *text, uint64_t iops, uint64_t bytes)
{
    for (int pass = 0; pass < 2; pass++) {
        AUTO_FREE char *printed = format_rate(iops, bytes);
        uint64_t read_iops = 1;
        uint64_t read_bytes = 1;
        assert_int_equal(parse_rate(pass ? printed : text, &read_iops, &read_bytes), 0);
        assert_int_equal(read_iops, iops);
        assert_int_equal(read_bytes, bytes);
    }
}

static void a_unit_tells_bytes_from_operations(void **state)
{
    (void)state;
    check("500", 500, 0);
    check("500 IOPS", 500, 0);
    check("50MB/s", 0, 50 << 20);
    check("1G, 2e3", 2000, 1 << 30);
    check("None", 0, 0);
}

static void nonsense_is_refused(void **state)
{
    (void)state;
    uint64_t iops;
    uint64_t bytes;
    assert_fails(parse_rate("1,500", &iops, &bytes), -EINVAL, "not a rate");
    assert_fails(parse_rate("500,500", &iops, &bytes), -EINVAL, "not a rate");
    assert_fails(parse_rate("1,500M", &iops, &bytes), -EINVAL, "not a rate");
    assert_fails(parse_rate("-5", &iops, &bytes), -ERANGE, "negative");
    assert_fails(parse_rate("fast", &iops, &bytes), -EINVAL, "fast");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_unit_tells_bytes_from_operations),
        cmocka_unit_test(nonsense_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
