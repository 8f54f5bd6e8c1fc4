/* Keeps a measurement to so many operations a second, and lets it be interrupted. */
#pragma once

struct pace {
    double rate; /* operations a second */
    double due;  /* when those so far are paid for */
};

/* Counts operations, and sleeps if they are ahead of the rate. -EINTR once told to stop. */
int pace_spend(struct pace *pace, double operations);
