/*
 * Numbers, sizes and durations as people write them. Every parser takes the whole text or fails
 * with -EINVAL or -ERANGE and a message that quotes it. None accepts a negative value.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* "3", "0.7", "1e8". */
int parse_number(const char *text, double *number);
/* A whole number: "200", "1e6". */
int parse_count(const char *text, uint64_t *count);
/*
 * "4096", "1e8", "10T", "1.5 GiB", "11mb". As in Ceph, K, KB and KiB all mean 1024, and so on up
 * to E. A size is below 2^63, so that it fits a JSON integer.
 */
int parse_size(const char *text, uint64_t *bytes);
/* "30" (seconds), "250ms", "5 s", "10m", "2h", "7d", or the units in words. */
int parse_duration(const char *text, double *seconds);
/* true/false, yes/no, on/off or 1/0, in any case. */
int parse_switch(const char *text, bool *on);

/* Short text returned by value: `printf("%s", format_size(n).text)`. */
struct label {
    char text[32];
};

/* "512 B", "1.5 GiB". */
struct label format_size(uint64_t bytes);
/* "250 ms", "4.2 s", "3 min", "2.0 h". */
struct label format_duration(double seconds);
