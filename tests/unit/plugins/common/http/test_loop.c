/* Timers fire in order however they are set, moved and cancelled; tasks wait and are woken. */
#include "tests/unit/unit.h"

#include <pthread.h>

#include "core/base/memory.h"
#include "core/base/random.h"
#include "plugins/common/clock.h"
#include "plugins/common/http/loop.h"

static double last_deadline;
static unsigned fired;

static void check_order(void *argument)
{
    const struct timer *timer = argument;

    assert_true(timer->deadline >= last_deadline);
    last_deadline = timer->deadline;
    fired++;
}

static void timers_fire_in_order(void **state)
{
    static struct timer timers[500];
    struct random random = {1};
    unsigned set = 0;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        timers[i] = (struct timer){check_order, &timers[i]};
    for (int step = 0; step < 5000; step++) {
        struct timer *timer = &timers[random_below(&random, COUNT_OF(timers))];

        if (random_below(&random, 3))
            timer_set(timer, random_unit(&random));
        else
            timer_cancel(timer);
    }
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        set += timers[i].position > 0;
    task_sleep(0.001);
    assert_int_equal(fired, set);
    loop_release();
}

/* Each waits for the one after it, so they can finish only if they run side by side. */
static void wait_for_turn(void *argument, unsigned index)
{
    unsigned *turn = argument;

    while (*turn != index + 1)
        task_sleep(0.0001);
    (*turn)--;
}

static void tasks_run_side_by_side(void **state)
{
    unsigned turn = 100;

    (void)state;
    tasks_run(100, wait_for_turn, &turn);
    assert_int_equal(turn, 0);
    loop_release();
}

static void a_wake_up_before_the_wait_is_kept(void **state)
{
    (void)state;
    task_wake(task_self());
    assert_true(task_wait(NO_DEADLINE));
    assert_false(task_wait(clock_now() + 0.001));
    loop_release();
}

static void *interrupt(void *loop)
{
    loop_interrupt(loop);
    return NULL;
}

static void sleep_for_ever(void *argument, unsigned index)
{
    (void)argument, (void)index;
    assert_false(task_sleep(1e6));
}

static void another_thread_can_interrupt(void **state)
{
    pthread_t thread;

    (void)state;
    assert_int_equal(pthread_create(&thread, NULL, interrupt, loop_current()), 0);
    tasks_run(3, sleep_for_ever, NULL);
    pthread_join(thread, NULL);
    loop_clear_interrupt();
    assert_true(task_sleep(0.001));
    loop_release();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timers_fire_in_order),
        cmocka_unit_test(tasks_run_side_by_side),
        cmocka_unit_test(a_wake_up_before_the_wait_is_kept),
        cmocka_unit_test(another_thread_can_interrupt),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
