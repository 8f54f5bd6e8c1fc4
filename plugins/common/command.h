/*
 * The command line of every Tenantry program. A program is a table of commands; this parses the
 * arguments, prints help, loads the configuration, and turns the result into an exit code.
 * Every command also takes -c/--conf, --id, -n/--name, --cluster, --format and --help.
 */
#pragma once

#include "plugins/common/config.h"

/* Besides 0 and a negative errno, whose message is printed, a command may return these. */
enum {
    COMMAND_FAILED = 1, /* the command has already said what it found */
    COMMAND_MISUSED = 2,
};

/* `return misuse("--size is required");` */
#define misuse(...) fail(COMMAND_MISUSED, __VA_ARGS__)

struct flag {
    const char *name;  /* without the dashes */
    const char *value; /* its placeholder in the help, such as "N"; NULL if it takes none */
    const char *help;
};

struct invocation {
    const struct program *program;
    const struct command *command;
    struct config_source source;
    struct config *config; /* NULL for a standalone command. A daemon may replace it. */
    bool json;             /* --format json */
    struct strings operands;
    const char **values; /* by position in command->flags; use flag_text() */
};

struct command {
    const char *name;     /* "tenant add"; "" for the daemon, which runs when none is given */
    const char *operands; /* "PATH POOL", "[PATH]" or "PATH..."; their number is checked */
    const char *summary;  /* one line */
    const char *details;  /* optional paragraphs for --help */
    const char *example;
    const struct flag *flags; /* ends with a NULL name; may be NULL */
    bool standalone;          /* runs with no ceph.conf */
    int (*run)(struct invocation *call);
};

struct program {
    const char *name; /* "tenantry-qos" */
    const char *summary;
    const struct command *const *commands; /* ends with NULL */
    const struct checkup *checkup;         /* a plugin's; see report.h */
};

/* The whole of main(). Returns the exit code. */
int program_main(const struct program *program, int argc, char **argv);

/* Skips the flags that every command takes, and their values. `arguments` ends with NULL. */
char **command_next_word(char **arguments);

/* The flag's value, "" if it takes none, or NULL if it was not given. */
const char *flag_text(const struct invocation *call, const char *name);

/* These leave the result alone if the flag is absent, and return 0 or COMMAND_MISUSED. */
int flag_number(const struct invocation *call, const char *name, double *number);
int flag_count(const struct invocation *call, const char *name, uint64_t *count);
int flag_size(const struct invocation *call, const char *name, uint64_t *bytes);
int flag_duration(const struct invocation *call, const char *name, double *seconds);
