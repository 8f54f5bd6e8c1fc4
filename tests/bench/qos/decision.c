/* The processor time and memory of one decision over 100,000 busy images of 10,000 tenants. */
#include <math.h>
#include <stdio.h>
#include <sys/resource.h>
#include <time.h>

#include "core/base/random.h"
#include "core/qos/controller.h"

enum {
    IMAGES = 100000,
    TENANTS = 10000,
    GROUPS = 3,
    ROUNDS = 20,
};

static struct qos_policy any_policy(struct random *random)
{
    return (struct qos_policy){
        .weight = (double)(1 + random_below(random, 10)),
        .reserve = random_below(random, 20) == 0 ? 50 : 0,
        .limit = random_below(random, 20) == 0 ? 2000 : 0,
    };
}

/* Rates over three orders of magnitude, within whatever limit the last round set. */
static void vary_load(struct qos_image *image, struct random *random)
{
    double iops = 5 * pow(1000, random_unit(random));

    if (image->iops_limit > 0)
        iops = fmin(iops, (double)image->iops_limit);
    image->load = (struct qos_load){.iops = iops, .rate = iops, .queue = iops * 0.02};
}

int main(void)
{
    struct random random = {1};
    AUTO(tree) *tree = tree_new();
    AUTO_FREE struct qos_policy *tenants = must_alloc(TENANTS, sizeof *tenants);
    AUTO_FREE struct qos_image *images = must_alloc(IMAGES, sizeof *images);
    AUTO_FREE struct qos_image **list = must_alloc(IMAGES, sizeof(void *));
    struct qos_group groups[GROUPS] = {0};
    struct qos_round round = {1, 3, tree, tenants, list, IMAGES, groups, GROUPS, 0.3};
    double sum = 0, worst = 0;
    size_t limited = 0;
    struct rusage usage;

    for (uint32_t node = 1; node < TENANTS; node++) {
        AUTO_FREE char *name = must_format("%u", node);

        tree_add_child(tree, node / 20, name);
        tenants[node] = any_policy(&random);
    }
    for (size_t i = 0; i < IMAGES; i++) {
        list[i] = &images[i];
        images[i].tenant = (uint32_t)random_below(&random, TENANTS);
        images[i].group = (uint32_t)random_below(&random, GROUPS);
        images[i].policy = any_policy(&random);
    }
    for (int i = 0; i < ROUNDS; i++) {
        for (size_t image = 0; image < IMAGES; image++)
            vary_load(&images[image], &random);

        clock_t began = clock();

        qos_decide_adaptive(&round);

        double took = (double)(clock() - began) / CLOCKS_PER_SEC;

        sum += took;
        worst = fmax(worst, took);
    }
    for (size_t i = 0; i < IMAGES; i++)
        limited += images[i].iops_limit > 0;
    getrusage(RUSAGE_SELF, &usage);
    printf("%d images, %zu of them limited: %.0f ms a decision, %.0f ms at worst, %ld MB in all\n",
           IMAGES, limited, 1000 * sum / ROUNDS, 1000 * worst, usage.ru_maxrss * 1024 / 1000000);
    return 0;
}
