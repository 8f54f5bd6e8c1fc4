/*
 * Runs a fuzz target on its seeds and on seeded mutations of them, with any compiler. It has no
 * feedback from coverage, so it mostly splices pieces of valid inputs.
 *
 * usage: fuzz-NAME [FOLDER]   with a folder, only writes the seeds there, for libFuzzer
 */
#include <signal.h>

#include "core/base/random.h"
#include "plugins/common/files.h"
#include "tests/fuzz/fuzz.h"

#define RUNS 30000

static struct buffer input;

static void show_input(int number)
{
    static const char heading[] = "The input was:\n";

    if (write(STDERR_FILENO, heading, sizeof heading - 1) < 0 ||
        write(STDERR_FILENO, input.data, input.length) < 0)
        _exit(1);
    raise(number);
}

static void add_novelty(struct buffer *out, struct random *random, const char *donor)
{
    static const char *const awkward[] = {
        "%",       "%00",
        "%2F",     "%ff",
        "%0A",     "/",
        "//",      "\r\n",
        "\n",      "\"",
        "\\u0000", "&",
        "=",       "*",
        ",",       ":",
        ".",       " ",
        "-1",      "18446744073709551616",
        "\xc3",    "\xed\xa0\x80",
        "null",    "[",
        "{",
    };
    size_t start = random_below(random, strlen(donor));

    switch (random_below(random, 4)) {
    case 0:
        buffer_add_char(out, (char)random_next(random));
        break;
    case 1:
        buffer_add_text(out, awkward[random_below(random, COUNT_OF(awkward))]);
        break;
    case 2:
        buffer_add(out, donor + start, 1 + random_below(random, strlen(donor) - start));
        break;
    default:
        break;
    }
}

/* Replaces a run of bytes, often a short or empty one, with something else or nothing. */
static void mutate(struct random *random, const char *donor)
{
    struct buffer changed = {0};
    size_t start = random_below(random, input.length + 1);
    size_t length = random_below(random, 1U << random_below(random, 6));
    size_t end = start + length < input.length ? start + length : input.length;

    buffer_add(&changed, buffer_text(&input), start);
    add_novelty(&changed, random, donor);
    buffer_add(&changed, buffer_text(&input) + end, input.length - end);
    buffer_free(&input);
    input = changed;
}

static int write_seeds(const char *folder)
{
    int result = folder_create(folder, 0777);

    for (size_t i = 0; result == 0 && fuzz_seeds[i]; i++) {
        AUTO_FREE char *path = must_format("%s/seed-%zu", folder, i);
        result = file_replace(path, fuzz_seeds[i], strlen(fuzz_seeds[i]), 0666);
    }
    if (result < 0)
        fprintf(stderr, "%s\n", failure());
    return result < 0;
}

int main(int argc, char **argv)
{
    struct random random = {1};
    size_t seeds = 0;

    if (argc > 1)
        return write_seeds(argv[1]);
    while (fuzz_seeds[seeds])
        seeds++;
    REQUIRE(seeds > 0);
    sigaction(SIGABRT, &(struct sigaction){.sa_handler = show_input, .sa_flags = SA_RESETHAND},
              NULL);
    for (size_t run = 0; run < RUNS; run++) {
        buffer_add_text(&input, fuzz_seeds[run % seeds]);
        for (uint64_t left = run < seeds ? 0 : 1 + random_below(&random, 4); left; left--)
            mutate(&random, fuzz_seeds[random_below(&random, seeds)]);

        /* With no byte to spare, so that ASan sees a read past the end. */
        AUTO_FREE uint8_t *exact = must_alloc(input.length, 1);
        memcpy(exact, buffer_text(&input), input.length);
        LLVMFuzzerTestOneInput(exact, input.length);
        buffer_free(&input);
    }
    return 0;
}
