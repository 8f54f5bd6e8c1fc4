/* A virtual clock that each operation advances. It may run a little ahead, so sleeps are few. */
#include "plugins/rados-placement/usage/pace.h"

#include <math.h>

#include "plugins/common/clock.h"
#include "plugins/common/daemon.h"

static const double burst_seconds = 0.1;

int pace_spend(struct pace *pace, double operations)
{
    double now = clock_now();
    pace->due = fmax(pace->due, now) + operations / pace->rate;
    if (pace->due - now > burst_seconds)
        daemon_sleep(pace->due - now);
    return daemon_stopping() ? fail(-EINTR, "interrupted") : 0;
}
