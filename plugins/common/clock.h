/* Time, in seconds. */
#pragma once

#include <time.h>

/* For intervals and deadlines. Never goes back. */
double clock_now(void);
/* Since 1970, for what is stored or shown. */
double clock_wall(void);
/* Sleeps the whole time, signals or not. daemon_sleep() wakes to stop. */
void clock_sleep(double seconds);
/* For system calls. Negative seconds count as none. */
struct timespec clock_timespec(double seconds);
