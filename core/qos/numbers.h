/* fmin() and fmax() are library calls, which cost a third of a decision. Private to core/qos. */
#pragma once

#include <math.h>

static inline double lesser(double a, double b)
{
    return a < b ? a : b;
}

static inline double greater(double a, double b)
{
    return a > b ? a : b;
}
