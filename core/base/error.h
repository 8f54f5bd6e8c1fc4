/*
 * The one error convention: a function returns a negative errno, as librados does, and leaves a
 * message for its thread that names the object, the cause and, where there is one, the cure.
 * Callers pass the code up, adding context if they have any. Whoever handles it shows the message.
 */
#pragma once

#include <errno.h>

#define PRINTF(string, first) __attribute__((format(printf, string, first)))

enum failure_style {
    FAILURE_PLAIN,
    FAILURE_ERRNO,
    FAILURE_CONTEXT,
};

/* For the macros below. Arguments may point into the current message. */
void failure_set(int code, enum failure_style style, const char *format, ...) PRINTF(3, 4);

/* This thread's last message. Valid until its next failure. */
const char *failure(void);

/* Macros, so that the compiler and static analysis see that the code comes back unchanged. */
#define FAIL_AS(style, code, ...)                                                                  \
    __extension__({                                                                                \
        int fail_code_ = (code);                                                                   \
        failure_set(fail_code_, style, __VA_ARGS__);                                               \
        fail_code_;                                                                                \
    })

/* Sets the message and gives `code`: `return fail(-EINVAL, "%s is not a size", text);` */
#define fail(code, ...) FAIL_AS(FAILURE_PLAIN, code, __VA_ARGS__)

/* As fail(), with ": " and the system's words for `code` appended. */
#define fail_errno(code, ...) FAIL_AS(FAILURE_ERRNO, code, __VA_ARGS__)

/* Puts "CONTEXT: " in front of the message that a callee left, and gives `code`. */
#define fail_context(code, ...) FAIL_AS(FAILURE_CONTEXT, code, __VA_ARGS__)
