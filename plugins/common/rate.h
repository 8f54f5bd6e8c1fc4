/* An I/O rate as operators write a reserve or a limit: operations a second, bytes, or both. */
#pragma once

#include <stdint.h>

/*
 * "500" or "500iops" is operations a second; "50M" or "50MB/s", with a unit, is bytes a second;
 * "500,50M" is both. What is not given becomes 0, and "none" gives neither. -EINVAL or -ERANGE.
 */
int parse_rate(const char *text, uint64_t *iops, uint64_t *bytes);

/* "500 iops, 50.0 MiB/s"; "" for neither. The caller frees it. */
char *format_rate(uint64_t iops, uint64_t bytes);
