/*
 * With its cache on, librbd acknowledges writes at once and keeps thousands in flight, whatever the
 * application's queue depth. An OSD admits 256 messages at a time, and not fairly: some clients are
 * then locked out for seconds, and in the counters look as if they had stopped. Such a client must
 * keep its claim and its cap through those gaps, and can never be left free as a gauge.
 */
#include "core/qos/flood.h"

#include "core/qos/numbers.h"
#include "core/qos/walk.h"

static const double FULL_QUEUE = 200; /* near the default of osd_client_message_cap */
static const double EBBED_QUEUE = 120;
static const double DEEP_QUEUE = 48, DEEP_PART = 0.15; /* of the group's queue */
static const double LONGEST_GAP = 15;

static void observe(struct qos_image *image, struct qos_group *group, double queue, double elapsed)
{
    struct qos_history *history = &image->history;
    bool full = queue >= (group->flooded_rounds > 0 ? EBBED_QUEUE : FULL_QUEUE);

    history->flood_left = greater(0, history->flood_left - elapsed);
    if (full && image->load.write_queue >= greater(DEEP_QUEUE, DEEP_PART * queue)) {
        history->flood_left = LONGEST_GAP;
        history->floods = true;
    } else if (history->idle_for > LONGEST_GAP || image->load.write_queue < image->load.queue / 2) {
        history->floods = false;
    }
    if (!full || history->flood_left == 0)
        return;
    group->flooded = true;
    history->overrun_for = 0; /* what reaches the OSDs now passed the throttle long ago */
    history->locked_out = image->load.iops == 0;
    if (history->locked_out)
        image->load = (struct qos_load){
            .iops = 1, .rate = greater(1, history->op_cost), .queue = 1, .write_queue = 1};
}

void flood_begin_round(const struct qos_round *round)
{
    AUTO_FREE double *queues = must_alloc(round->group_count, sizeof *queues);

    for (size_t group = 0; group < round->group_count; group++)
        round->groups[group].flooded = false;
    for (size_t i = 0; i < round->image_count; i++)
        queues[round->images[i]->group] += round->images[i]->load.queue;
    for (size_t i = 0; i < round->image_count; i++) {
        struct qos_image *image = walk(round->images, i, round->image_count);

        observe(image, &round->groups[image->group], queues[image->group], round->elapsed);
    }
}

void flood_end_round(const struct qos_round *round)
{
    bool flooded = false;

    for (size_t group = 0; group < round->group_count; group++)
        flooded |= round->groups[group].flooded;
    for (size_t i = 0; i < round->image_count && flooded; i++) {
        struct qos_image *image = round->images[i];

        if (image->history.locked_out)
            image->load = (struct qos_load){0};
        image->history.locked_out = false;
    }
}
