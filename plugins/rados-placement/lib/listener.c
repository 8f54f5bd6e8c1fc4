/*
 * The thread that answers the mover. Answering takes I/O and waiting, which a librados callback may
 * not do, so the callback only queues the notice.
 *
 * An answer is a promise: the view is new, and if the gate is closed then no access is open. When
 * that cannot be promised there is no answer, and the mover waits.
 */
#include <signal.h>
#include <string.h>

#include "plugins/common/clock.h"
#include "plugins/rados-placement/lib/handle.h"

/* A mover that asks writers to slow down may die, so its request lapses. In seconds. */
#define WRITE_DELAY_LASTS 10.0
#define WRITE_DELAY_MAX   0.25

void listener_post(void *argument, uint64_t id, uint64_t watch, uint64_t sender, void *data,
                   size_t length)
{
    tenantry_t *tenant = argument;
    struct notice *notice = NEW(struct notice);
    *notice = (struct notice){id, watch, length ? json_loadb(data, length, 0, NULL) : NULL};
    (void)sender;

    HOLD(&tenant->lock);
    struct notice **end = &tenant->notices;
    while (*end)
        end = &(*end)->next;
    *end = notice;
    pthread_cond_signal(&tenant->noticed);
}

static void notices_free(struct notice *notice)
{
    while (notice) {
        struct notice *next = notice->next;
        json_decref(notice->message);
        free(notice);
        notice = next;
    }
}

/* False if accesses are still open when the pause has run out. */
static bool drain(tenantry_t *tenant)
{
    HOLD(&tenant->lock);
    while (tenant->paused && tenant->accesses > 0)
        if (!view_wait(tenant, &tenant->changed, tenant->paused_at + GATE_PAUSE_MAX))
            return false;
    return true;
}

static void set_write_delay(tenantry_t *tenant, double seconds)
{
    HOLD(&tenant->lock);
    tenant->write_delay = seconds < WRITE_DELAY_MAX ? seconds : WRITE_DELAY_MAX;
    tenant->write_delay_ends = clock_now() + WRITE_DELAY_LASTS;
}

static void answer(tenantry_t *tenant, const struct notice *notice)
{
    const json_t *delay = json_object_get(notice->message, "write_delay");
    const json_t *handover = json_object_get(notice->message, "hand_over");

    if (delay)
        set_write_delay(tenant, json_number_value(delay));
    json_auto_t *reply = handover ? images_hand_over(tenant, handover) : NULL;
    AUTO_FREE char *text = reply ? json_to_text(reply) : must_copy("");
    rados_notify_ack(tenant->gate->io, GATE_OBJECT, notice->id, notice->watch, text,
                     (int)strlen(text));
}

/* One look at the gate serves all the notices that came before it. */
static void answer_all(tenantry_t *tenant, const struct notice *notices)
{
    int rc = view_refresh(tenant);
    while (rc == 0 && !drain(tenant))
        rc = view_force_open(tenant);
    for (const struct notice *notice = notices; rc == 0 && notice; notice = notice->next)
        answer(tenant, notice);
}

/* Waits until there are notices or the watch needs renewing. False when the handle is closing. */
static bool await_work(tenantry_t *tenant, struct notice **notices)
{
    HOLD(&tenant->lock);
    while (!tenant->stopping && !tenant->notices) {
        view_wait(tenant, &tenant->noticed, clock_now() + 1);
        if (!view_is_current(tenant))
            break;
    }
    if (!tenant->stopping)
        *notices = TAKE(tenant->notices);
    return !tenant->stopping;
}

static void *listen_to_mover(void *argument)
{
    tenantry_t *tenant = argument;
    struct notice *notices;

    while (await_work(tenant, &notices)) {
        answer_all(tenant, notices);
        notices_free(notices);
    }
    return NULL;
}

int listener_start(tenantry_t *tenant)
{
    /* The application's signals are not for this thread. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int rc = -pthread_create(&tenant->listener, NULL, listen_to_mover, tenant);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    tenant->listening = rc == 0;
    return rc < 0 ? fail_errno(rc, "cannot start a thread") : 0;
}

void listener_stop(tenantry_t *tenant)
{
    pthread_mutex_lock(&tenant->lock);
    tenant->stopping = true;
    pthread_cond_signal(&tenant->noticed);
    pthread_mutex_unlock(&tenant->lock);

    if (tenant->listening)
        pthread_join(tenant->listener, NULL);
    view_free(tenant);
    notices_free(TAKE(tenant->notices));
}
