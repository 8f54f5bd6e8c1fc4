/* What every unit test includes: cmocka, and an assertion for this project's errors. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

/* cmocka has a macro of this name; tests use fail_msg() instead. */
#undef fail
#undef fail_msg
#define fail_msg(...)                                                                              \
    do {                                                                                           \
        print_error(__VA_ARGS__);                                                                  \
        print_error("\n");                                                                         \
        _fail(__FILE__, __LINE__);                                                                 \
    } while (0)

#include "core/base/error.h"

/* Asserts that `call` returns `code`, with a message that contains `words`. */
#define assert_fails(call, code, words)                                                            \
    do {                                                                                           \
        assert_int_equal((call), (code));                                                          \
        if (!strstr(failure(), (words)))                                                           \
            fail_msg("\"%s\" does not mention \"%s\"", failure(), (words));                        \
    } while (0)
