/*
 * Telling "hurt by others" from "wants no more". Both look like an image below its share, and a
 * controller that chases the second kind throttles a cluster into idleness.
 *
 * The queue gives a bound: a client whose requests are at the OSDs for a fraction q of the time
 * could go at most 1/(1 - q) times as fast if they answered at once. Beyond that only experience
 * tells, and it comes in three kinds:
 *
 * - content: it had its whole share, and has not been slowed since;
 * - paced: its rate stayed the same while its latency halved or doubled;
 * - at its best: others were throttled as far as they may be, and this is all that it reached.
 */
#include "core/qos/demand.h"

#include "core/qos/numbers.h"

static const double LIGHT_QUEUE = 0.2; /* below it, there is too little to gain */
static const double DEEP_QUEUE = 0.9;
static const double SLOWED = 0.95;
/* The last of an image's best rate is what costs the others most, so it is not pursued. */
static const double OF_ITS_BEST = 0.85;

static double latency_of(const struct qos_image *image)
{
    return image->load.queue / image->load.iops;
}

static bool is_paced(const struct qos_appetite *appetite)
{
    return appetite->steady_highest > 2 * appetite->steady_lowest;
}

/* Follows the range of latencies over which the image has kept one rate. */
static void track_pace(struct qos_appetite *appetite, double rate, double latency, double queue)
{
    /* A paced client falls behind and catches up. With a deep queue, that is more often chance. */
    double unproven = queue < DEEP_QUEUE ? 0.12 : 0.06;
    double tolerance = is_paced(appetite) ? 0.25 : unproven;

    if (fabs(rate - appetite->steady_rate) > tolerance * appetite->steady_rate) {
        appetite->steady_rate = rate;
        appetite->steady_lowest = latency;
        appetite->steady_highest = latency;
        appetite->steady_rounds = 0;
    }
    appetite->steady_rounds++;
    appetite->steady_lowest = lesser(appetite->steady_lowest, latency);
    appetite->steady_highest = greater(appetite->steady_highest, latency);
}

double demand_estimate(struct qos_image *image, bool calm)
{
    struct qos_appetite *appetite = &image->history.appetite;
    double rate = image->load.rate;
    double queue = image->load.queue;

    if (appetite->lowest_latency == 0 || latency_of(image) < appetite->lowest_latency)
        appetite->lowest_latency = latency_of(image);
    if (image->history.pressing) {
        appetite->steady_rate = 0; /* a steady rate is the limit's doing */
        return INFINITY;
    }
    track_pace(appetite, rate, latency_of(image), queue);
    if (rate < SLOWED * appetite->content_rate && latency_of(image) > appetite->content_latency)
        appetite->content_rate = 0;
    if (rate > 1.2 * appetite->best_rate)
        appetite->best_rate = 0;
    if (calm || queue < LIGHT_QUEUE || is_paced(appetite))
        return rate;
    if (appetite->content_rate > 0)
        return greater(rate, lesser(1.02 * rate, appetite->content_rate));

    double bound = queue < DEEP_QUEUE ? rate / (1 - queue) : INFINITY;

    if (appetite->best_rate > 0)
        return greater(rate, lesser(bound, OF_ITS_BEST * appetite->best_rate));
    return bound;
}

bool demand_unmet(const struct qos_image *image, const struct qos_claim *claim, double part)
{
    return !image->history.pressing &&
           image->load.rate < part * lesser(claim->demand, claim->share);
}

void demand_review(struct qos_image *image, const struct qos_claim *claim, double total)
{
    struct qos_appetite *appetite = &image->history.appetite;
    double fraction = claim->share / total;
    bool unqueued = latency_of(image) < 1.4 * appetite->lowest_latency;
    /* Steady and a little short, it may be at its own limit: let the others go ahead, and see. */
    bool steady = unqueued && appetite->steady_rounds >= 5 && appetite->content_rate == 0 &&
                  image->load.rate >= 0.85 * claim->share;

    if (image->history.pressing || image->load.rate >= claim->share || steady) {
        appetite->content_rate = lesser(image->load.rate, claim->share);
        appetite->content_latency = latency_of(image);
        appetite->content_fraction = fraction;
        appetite->content_total = total;
    } else if (fraction > 1.3 * appetite->content_fraction ||
               image->load.rate > 1.3 * appetite->content_rate) {
        /* Having had its share says nothing once that has grown, or its appetite has. */
        appetite->content_rate = 0;
    } else if (unqueued && appetite->steady_rounds >= 4 && appetite->content_rate > 0 &&
               total > 1.12 * appetite->content_total) {
        /* The others have gone far ahead without slowing it. */
        appetite->best_rate = appetite->content_rate;
    }
}

void demand_note_best(struct qos_image *image)
{
    image->history.appetite.best_rate = image->load.rate;
}

void demand_forget(struct qos_image *image)
{
    image->history.appetite = (struct qos_appetite){0};
}

void demand_doubt_best(struct qos_image *image)
{
    image->history.appetite.best_rate = 0;
}
