/*
 * A tenant's application, on libtenantry's public interface. CEPH_ARGS names its keyring.
 *
 * usage: application USER CATALOG_POOL PATH VERB [ARGUMENT...]
 *
 * "churn" and "hold IMAGE" keep writing, with REST seconds between writes, and remember every
 * acknowledged one. They read each back at once, read all back on SIGTERM, and exit with 1 at the
 * first that is wrong.
 */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <tenantry.h>

#include "core/base/random.h"
#include "core/base/text.h"
#include "plugins/common/clock.h"
#include "plugins/common/lock.h"

enum {
    WRITERS = 3,
    OBJECTS_EACH = 40,
    RECORDS_MAX = 64,
    BLOCK = 4096,
    BLOCKS = 4096,
};

static tenantry_t *tenant;
static atomic_bool stopping;
static atomic_ulong writes, doubts;
static _Atomic double longest;
static double rest;

static int must(int rc, const char *what)
{
    if (rc >= 0)
        return rc;
    printf("%s: error %d: %s\n", what, rc, tenantry_error());
    _Exit(1);
}

static void count_write(double start)
{
    double took = clock_now() - start, known = longest;
    while (took > known && !atomic_compare_exchange_weak(&longest, &known, took))
        continue;
    writes++;
    if (rest > 0)
        clock_sleep(rest);
}

/* Prints the totals ten times a second until SIGTERM. */
static void report_until_stopped(void)
{
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    while (!stopping) {
        stopping = sigtimedwait(&term, NULL, &(struct timespec){.tv_nsec = 100000000}) == SIGTERM;
        printf("writes %lu doubts %lu longest %.3f\n", writes, doubts, longest);
    }
}

/* What one object must hold: the numbers appended to it since it was last removed. */
struct model {
    char name[32];
    uint64_t records[RECORDS_MAX];
    size_t count;
};

static bool object_matches(const struct model *model)
{
    uint64_t found[RECORDS_MAX + 1];
    int rc = tenantry_read(tenant, model->name, (char *)found, sizeof found, 0);
    if (rc == -ENOENT)
        return model->count == 0;
    return (size_t)must(rc, "read") == model->count * sizeof *found &&
           memcmp(found, model->records, (size_t)rc) == 0;
}

/* Appends show a write that is lost, and one that is applied twice. */
static void change_object(struct model *model, uint64_t number)
{
    struct model after = *model;
    rados_write_op_t op = rados_create_write_op();
    if (model->count == RECORDS_MAX || (model->count > 0 && number % 16 == 0)) {
        rados_write_op_remove(op);
        after.count = 0;
    } else {
        rados_write_op_append(op, (const char *)&number, sizeof number);
        after.records[after.count++] = number;
    }

    double start = clock_now();
    int rc = tenantry_write_op_operate(tenant, op, model->name, 0);
    rados_release_write_op(op);
    if (rc == -ESTALE) {
        doubts++;
        if (!object_matches(&after))
            return;
    } else {
        must(rc, "write");
        count_write(start);
    }
    *model = after;
}

static void check_object(const struct model *model)
{
    if (!object_matches(model))
        must(-EILSEQ, model->name);
}

static void *churn_objects(void *argument)
{
    struct model models[OBJECTS_EACH] = {0};
    struct random random = {*(const unsigned *)argument};

    for (unsigned i = 0; i < OBJECTS_EACH; i++)
        snprintf(models[i].name, sizeof models[i].name, "churn-%u-%u", *(unsigned *)argument, i);
    while (!stopping) {
        struct model *model = &models[random_below(&random, OBJECTS_EACH)];
        check_object(model);
        change_object(model, random_next(&random));
        check_object(model);
    }
    for (unsigned i = 0; i < OBJECTS_EACH; i++)
        check_object(&models[i]);
    return NULL;
}

static void churn(void)
{
    pthread_t threads[WRITERS];
    unsigned numbers[WRITERS];
    for (unsigned i = 0; i < WRITERS; i++) {
        numbers[i] = i;
        must(-pthread_create(&threads[i], NULL, churn_objects, &numbers[i]), "thread");
    }
    report_until_stopped();
    for (unsigned i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
}

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    rbd_image_t image;
    bool drained, busy;
    uint64_t blocks[BLOCKS]; /* the number at the start of each block; 0 if never written */
} disk = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

static int drain(void *decline)
{
    if (decline)
        return -EBUSY;
    HOLD(&disk.lock);
    disk.drained = true;
    while (disk.busy)
        pthread_cond_wait(&disk.changed, &disk.lock);
    printf("drained\n");
    return 0;
}

static void resume(void *context, rbd_image_t image)
{
    (void)context;
    must(image ? rbd_lock_acquire(image, RBD_LOCK_MODE_EXCLUSIVE) : -ENOENT, "resume");
    HOLD(&disk.lock);
    disk.image = image;
    disk.drained = false;
    printf("resumed\n");
    pthread_cond_broadcast(&disk.changed);
}

static void set_busy(bool busy)
{
    HOLD(&disk.lock);
    while (busy && disk.drained)
        pthread_cond_wait(&disk.changed, &disk.lock);
    disk.busy = busy;
    pthread_cond_broadcast(&disk.changed);
}

static void check_block(uint64_t block)
{
    uint64_t found;
    if (disk.blocks[block] == 0)
        return;
    must((int)rbd_read(disk.image, block * BLOCK, sizeof found, (char *)&found), "rbd_read");
    must(found == disk.blocks[block] ? 0 : -EILSEQ, "a block");
}

static void *churn_blocks(void *argument)
{
    struct random random = {1};
    uint64_t data[BLOCK / sizeof(uint64_t)] = {0};

    while (!stopping) {
        uint64_t block = random_below(&random, BLOCKS);
        double start = clock_now();
        set_busy(true);
        check_block(block);
        data[0] = disk.blocks[block] = random_next(&random) | 1;
        must((int)rbd_write(disk.image, block * BLOCK, BLOCK, (const char *)data), "rbd_write");
        must(rbd_flush(disk.image), "rbd_flush");
        check_block(block);
        set_busy(false);
        count_write(start);
    }
    set_busy(true);
    for (uint64_t block = 0; block < BLOCKS; block++)
        check_block(block);
    set_busy(false);
    return argument;
}

/* Keeps the exclusive lock for itself, as a driver of volumes would. */
static void hold(const char *name, char *decline)
{
    static const struct tenantry_image_hooks hooks = {drain, resume};
    tenantry_image_t *held;
    pthread_t thread;

    must(tenantry_image_open(tenant, name, &hooks, decline, &disk.image, &held), "open");
    must(rbd_lock_acquire(disk.image, RBD_LOCK_MODE_EXCLUSIVE), "lock");
    must(-pthread_create(&thread, NULL, churn_blocks, NULL), "thread");
    report_until_stopped();
    pthread_join(thread, NULL);
    must(tenantry_image_close(held), "close");
}

/* Stops itself between the start of an access and its write, as a process that is swapped out does.
 */
static void stall(const char *object)
{
    tenantry_access_t *access;
    rados_ioctx_t io;
    must(tenantry_begin(tenant, object, TENANTRY_WRITE, &io, &access), "begin");
    printf("stalling\n");
    raise(SIGSTOP);
    must(rados_write_full(io, object, "stale", 5), "write");
    printf("end gave %d\n", tenantry_end(access));
}

static int print_name(const char *name, void *context)
{
    (void)context;
    return puts(name) < 0;
}

static int print_pool(rados_ioctx_t io, void *context)
{
    char pool[128];
    must(rados_ioctx_get_pool_name(io, pool, sizeof pool), "pool");
    return print_name(pool, context);
}

static void run(const char *verb, char **arguments)
{
    char data[256];
    rados_ioctx_t io;

    if (text_equal(verb, "churn"))
        churn();
    else if (text_equal(verb, "hold"))
        hold(arguments[0], arguments[1]);
    else if (text_equal(verb, "stall"))
        stall(arguments[0]);
    else if (text_equal(verb, "put"))
        must(tenantry_write_full(tenant, arguments[0], arguments[1], strlen(arguments[1])), verb);
    else if (text_equal(verb, "get"))
        printf("%.*s", must(tenantry_read(tenant, arguments[0], data, sizeof data, 0), verb), data);
    else if (text_equal(verb, "rm"))
        must(tenantry_remove(tenant, arguments[0]), verb);
    else if (text_equal(verb, "ls"))
        must(tenantry_list(tenant, print_name, NULL), verb);
    else if (text_equal(verb, "pools"))
        must(tenantry_each_pool(tenant, print_pool, NULL), verb);
    else if (text_equal(verb, "create"))
        must(tenantry_image_create(tenant, arguments[0], (uint64_t)BLOCK * BLOCKS, NULL), verb);
    else if (text_equal(verb, "clone"))
        must(tenantry_image_clone(tenant, arguments[0], arguments[1], arguments[2], NULL), verb);
    else if (must(tenantry_image_locate(tenant, arguments[0], &io), verb) == 0)
        print_pool(io, NULL);
}

int main(int argc, char **argv)
{
    rados_t cluster = NULL;
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &term, NULL);
    setvbuf(stdout, NULL, _IONBF, 0);
    const char *seconds = getenv("REST");
    rest = seconds ? strtod(seconds, NULL) : 0;

    must(argc >= 5 ? rados_create2(&cluster, "ceph", argv[1], 0) : -EINVAL, "usage");
    must(rados_conf_read_file(cluster, NULL), "ceph.conf");
    must(rados_conf_parse_env(cluster, NULL), "CEPH_ARGS");
    must(rados_connect(cluster), "connect");
    must(tenantry_open(cluster, argv[2], *argv[3] ? argv[3] : NULL, &tenant), "tenantry_open");
    run(argv[4], argv + 5);
    tenantry_close(tenant);
    rados_shutdown(cluster);
    return 0;
}
