/* Whether a request's head can be read in only one way. Pure. */
#pragma once

#include "plugins/common/http/headers.h"

#define TARGET_LIMIT       8192
#define HEADER_COUNT_LIMIT 256

/*
 * Returns 0 and the length of the body, as struct exchange has it, or else the status to refuse
 * the request with, and a failure message.
 */
int framing_check(const char *target, const struct headers *headers, int64_t *length);
