/*
 * What a fuzz target provides. It links with libFuzzer for a long hunt, or with driver.c for the
 * short seeded run in the normal tests; docs/swift-repair.md has the commands.
 */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "core/base/text.h"

/* NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Valid inputs to start from. Ends with NULL. */
extern const char *const fuzz_seeds[];

/* Something that must hold for every input, beyond not crashing. */
#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: %s does not hold\n", __FILE__, __LINE__, #condition);          \
            abort();                                                                               \
        }                                                                                          \
    } while (0)
