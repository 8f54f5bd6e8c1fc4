/*
 * How long planning takes, and how much memory: `planning [TENANTS [SHAPE]]`.
 *
 * Each case runs in a process of its own, at a tenth of the size and at the full size. The time is
 * also given as a ratio to sorting as many numbers with qsort() in the same run, and as a ratio
 * to the smaller run: 12 is n log n, 100 is quadratic. Memory is the peak, tree and input included.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "core/base/random.h"
#include "core/base/units.h"
#include "core/placement/placement.h"
#include "plugins/common/clock.h"

enum {
    FULL_BIN = 700000000,
    POOL_SIZE = 1000000000,
    TENANTS_IN_POOL = 1000,
};

enum shape {
    SHAPE_FIRST, /* a tree of three levels with log-normal sizes, placed from nothing */
    SHAPE_GROWN, /* the same, planned again after growth that takes most pools beyond RF */
    SHAPE_SHRUNK,
    SHAPE_CHAIN, /* the paper's two worst cases */
    SHAPE_FLAT,
    SHAPE_COUNT,
};

static const char *const shape_names[] = {"first", "grown", "shrunk", "chain", "flat"};

static uint32_t add_numbered(struct tree *tree, uint32_t parent, uint64_t number)
{
    char name[24];
    snprintf(name, sizeof name, "t%llu", (unsigned long long)number);
    return tree_add_child(tree, parent, name);
}

static struct piece make_tenant(struct tree *tree, enum shape shape, size_t number, size_t count,
                                struct random *random)
{
    struct piece piece = {.size = FULL_BIN, .pool = NO_POOL};
    uint32_t parent = TREE_ROOT;
    if (shape == SHAPE_CHAIN) {
        parent = (uint32_t)number;
        piece.size -= number;
    } else if (shape != SHAPE_FLAT) {
        uint64_t reseller = random_below(random, count / 100 + 1);
        parent = add_numbered(tree, add_numbered(tree, TREE_ROOT, reseller % 100), reseller);
        double normal =
            sqrt(-2 * log(1 - random_unit(random))) * cos(2 * M_PI * random_unit(random));
        piece.size = (uint64_t)(exp(normal - 0.5) * FULL_BIN / TENANTS_IN_POOL);
    }
    piece.tenant = add_numbered(tree, parent, number);
    return piece;
}

static struct placement *must_plan(const struct placement_problem *problem)
{
    struct placement *plan = NULL;
    if (placement_plan(problem, &plan) < 0) {
        fprintf(stderr, "%s\n", failure());
        exit(1);
    }
    return plan;
}

/* Places the tenants, and lets each change by `factor`, give or take a quarter. */
static size_t age(const struct placement_problem *problem, struct piece *pieces, double factor,
                  struct random *random)
{
    AUTO(placement) *plan = must_plan(problem);
    for (size_t i = 0; i < plan->piece_count; i++) {
        struct piece *piece = &pieces[plan->pieces[i].origin];
        double size = (double)piece->size * factor * (0.75 + random_unit(random) / 2);
        piece->pool = plan->pieces[i].pool;
        piece->growth = (float)(size - (double)piece->size);
        piece->size = (uint64_t)size;
    }
    return plan->pool_count;
}

static double time_plan(enum shape shape, enum placement_algorithm algorithm, size_t count,
                        size_t *pool_count)
{
    struct random random = {1};
    AUTO(tree) *tree = tree_new();
    AUTO_FREE struct piece *pieces = must_alloc(count, sizeof *pieces);
    AUTO_FREE struct placement_pool *pools = must_alloc(count, sizeof *pools);
    for (size_t i = 0; i < count; i++)
        pieces[i] = make_tenant(tree, shape, i, count, &random);
    const struct placement_class class = {"default", POOL_SIZE};
    struct placement_problem problem = {tree,   NULL, pieces,    count,        pools,       0,
                                        &class, 1,    algorithm, PLACEMENT_AF, PLACEMENT_RF};
    if (shape == SHAPE_GROWN || shape == SHAPE_SHRUNK)
        problem.pool_count = age(&problem, pieces, shape == SHAPE_GROWN ? 1.33 : 0.3, &random);

    double start = clock_now();
    AUTO(placement) *plan = must_plan(&problem);
    double seconds = clock_now() - start;
    *pool_count = 0;
    for (size_t i = 0; i < plan->pool_count; i++)
        *pool_count += plan->loads[i] > 0;
    return seconds;
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static double time_sort(size_t count)
{
    struct random random = {2};
    AUTO_FREE uint64_t *numbers = must_alloc(count, sizeof *numbers);
    for (size_t i = 0; i < count; i++)
        numbers[i] = random_next(&random);
    double start = clock_now();
    qsort(numbers, count, sizeof *numbers, compare_numbers);
    return clock_now() - start;
}

struct result {
    double seconds;
    double sort_seconds;
    double megabytes;
    size_t pools;
};

/* In a new process, so that no case finds memory that an earlier one has already touched. */
static struct result measure(enum shape shape, enum placement_algorithm algorithm, size_t count)
{
    struct result result = {0};
    int ends[2];
    pid_t child = pipe(ends) == 0 ? fork() : -1;
    if (child == 0) {
        result.seconds = time_plan(shape, algorithm, count, &result.pools);
        result.sort_seconds = time_sort(count);
        _exit(write(ends[1], &result, sizeof result) != sizeof result);
    }
    struct rusage usage;
    int status = 1;
    if (child < 0 || wait4(child, &status, 0, &usage) < 0 || status != 0 ||
        read(ends[0], &result, sizeof result) != sizeof result) {
        fprintf(stderr, "the case %s failed\n", shape_names[shape]);
        exit(1);
    }
    close(ends[0]);
    close(ends[1]);
    result.megabytes = (double)usage.ru_maxrss * 1024 / 1e6;
    return result;
}

static void run_case(enum shape shape, enum placement_algorithm algorithm, size_t count)
{
    struct result tenth = measure(shape, algorithm, count / 10);
    struct result full = measure(shape, algorithm, count);
    printf("%-7s %-9s %8zu %8.3f %8.1f %8.1f %6.0f\n", shape_names[shape],
           placement_algorithm_name(algorithm), full.pools, full.seconds,
           full.seconds / full.sort_seconds, full.seconds / tenth.seconds, full.megabytes);
}

int main(int argc, char **argv)
{
    uint64_t count = 1000000;
    if (argc > 3 || (argc > 1 && (parse_count(argv[1], &count) < 0 || count < 100))) {
        fprintf(stderr, "usage: %s [TENANTS [first|grown|shrunk|chain|flat]]\n", argv[0]);
        return 2;
    }
    printf("%-7s %-9s %8s %8s %8s %8s %6s\n", "SHAPE", "ALGORITHM", "POOLS", "SECONDS", "/ QSORT",
           "/ TENTH", "MB");
    for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
        if (argc > 2 && strcmp(argv[2], shape_names[shape]) != 0)
            continue;
        for (enum placement_algorithm each = PLACEMENT_STICKY; each <= PLACEMENT_FFD; each++)
            run_case(shape, each, count);
    }
    return 0;
}
