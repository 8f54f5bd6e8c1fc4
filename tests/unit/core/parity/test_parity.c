/* Any `data` cells give back all the others, and the coefficients never change. */
#include "core/base/random.h"
#include "core/parity/parity.h"
#include "tests/unit/unit.h"

#define STRIDE 1088

struct scene {
    _Alignas(PARITY_ALIGNMENT) uint8_t bytes[PARITY_MAX_CELLS * STRIDE + PARITY_ALIGNMENT];
    uint8_t *cells[PARITY_MAX_CELLS];
};

static void lay_out(struct scene *scene, size_t offset)
{
    for (size_t i = 0; i < PARITY_MAX_CELLS; i++)
        scene->cells[i] = scene->bytes + i * STRIDE + offset;
}

static void check_every_loss(unsigned data, unsigned parity, struct random *random)
{
    static struct scene whole, broken;
    AUTO(parity) *code = parity_new(data, parity);
    cell_set all = first_cells(data + parity);

    for (cell_set lost = 0; lost <= all; lost++) {
        if (cell_count(lost) > parity + 1 || (all > 1000 && random_below(random, 20)))
            continue;
        size_t length = 1 + random_below(random, 1024), offset = random_below(random, 2) * 3;

        for (size_t i = 0; i < sizeof whole.bytes; i++)
            whole.bytes[i] = (uint8_t)random_next(random);
        lay_out(&whole, offset);
        parity_encode(code, whole.cells, length);
        broken = whole;
        lay_out(&broken, offset);
        for (unsigned i = 0; i < data + parity; i++)
            if (lost & 1U << i)
                memset(broken.cells[i], 0xee, length);
        if (cell_count(lost) > parity) {
            assert_fails(parity_restore(code, broken.cells, length, all & ~lost, lost), -ENODATA,
                         "needed");
            continue;
        }
        assert_int_equal(parity_restore(code, broken.cells, length, all & ~lost, lost), 0);
        assert_memory_equal(broken.bytes, whole.bytes, sizeof whole.bytes);
    }
}

static void any_data_cells_restore_the_rest(void **state)
{
    static const unsigned shapes[][2] = {{1, 0}, {1, 1}, {1, 3}, {2, 0},  {2, 1},  {5, 1},
                                         {2, 2}, {4, 2}, {6, 3}, {15, 1}, {12, 4}, {2, 9}};
    struct random random = {1};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        check_every_loss(shapes[i][0], shapes[i][1], &random);
}

static uint8_t multiply(uint8_t a, uint8_t b)
{
    uint8_t product = 0;

    for (; b; b >>= 1, a = (uint8_t)(a << 1 ^ (a & 0x80 ? 0x1d : 0)))
        product ^= b & 1 ? a : 0;
    return product;
}

/* With one data cell set to 1, each parity cell shows its coefficient. */
static void the_coefficients_are_as_documented(void **state)
{
    static const unsigned shapes[][2] = {{1, 2}, {3, 1}, {2, 2}, {10, 6}};
    static struct scene scene;

    (void)state;
    lay_out(&scene, 0);
    for (size_t n = 0; n < COUNT_OF(shapes); n++) {
        unsigned data = shapes[n][0], parity = shapes[n][1];
        AUTO(parity) *code = parity_new(data, parity);

        for (unsigned j = 0; j < data; j++) {
            memset(scene.bytes, 0, sizeof scene.bytes);
            scene.cells[j][0] = 1;
            parity_encode(code, scene.cells, 64);
            for (unsigned i = data; i < data + parity; i++)
                assert_int_equal(
                    multiply(scene.cells[i][0], data == 1 || parity == 1 ? 1 : (uint8_t)(i ^ j)),
                    1);
        }
    }
}

static void impossible_shapes_are_refused(void **state)
{
    (void)state;
    assert_int_equal(parity_check(16, 0), 0);
    assert_fails(parity_check(0, 2), -EINVAL, "1 or more");
    assert_fails(parity_check(10, 7), -EINVAL, "at most 16");
    assert_fails(parity_check(2, UINT64_MAX), -EINVAL, "at most 16");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_data_cells_restore_the_rest),
        cmocka_unit_test(the_coefficients_are_as_documented),
        cmocka_unit_test(impossible_shapes_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
