/*
 * A limit on speed that a thread's tasks share. Each takes what it needs and then sleeps until the
 * debt is paid, so the limit holds for pieces of any size, and idle time earns no burst.
 */
#pragma once

/* A zeroed one is no limit. */
struct pace {
    double rate; /* units a second */
    double paid_at;
};

/* Charges `amount` at the time `now`, and returns how long the caller must wait. Pure. */
double pace_charge(struct pace *pace, double amount, double now);
/* The same, and waits. Returns 0, or -ECANCELED as job_check() does. */
int pace_spend(struct pace *pace, double amount);
