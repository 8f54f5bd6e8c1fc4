/* The text of --help. */
#include "plugins/common/command_help.h"

#include <string.h>

enum {
    HELP_INDENT = 26,
    HELP_WIDTH = 100,
};

const struct flag common_flags[] = {
    {"format", "text|json", "the form of the output"},
    {"conf", "FILE", "the ceph.conf to read; also -c"},
    {"id", "ID", "the cephx user, client.ID (default: tenantry)"},
    {"name", "client.ID", "the same in full; also -n"},
    {"cluster", "NAME", "the cluster's name (default: ceph)"},
    {"help", NULL, "show this; also -h"},
    {"version", NULL, "show the version"},
    {0},
};

static void print_entry(FILE *out, const char *term, const char *help)
{
    AUTO_STRINGS struct strings words = {0};
    strings_split(&words, help, " \n");

    int column = fprintf(out, "  %s ", term);
    for (size_t i = 0; i < words.count; i++) {
        if (column + (int)strlen(words.items[i]) >= HELP_WIDTH) {
            fputc('\n', out);
            column = 0;
        }
        int gap = column < HELP_INDENT ? HELP_INDENT - column : 1;
        column += fprintf(out, "%*s%s", gap, "", words.items[i]);
    }
    fputc('\n', out);
}

static void print_flags(const struct flag *flags)
{
    for (const struct flag *flag = flags; flag && flag->name; flag++) {
        AUTO_FREE char *term = must_format("--%s %s", flag->name, flag->value ? flag->value : "");
        print_entry(stdout, term, flag->help);
    }
}

void help_command(const struct program *program, const struct command *command)
{
    printf("Usage: %s%s", *command->name ? "tenantry " : program->name, command->name);
    if (command->operands)
        printf(" %s", command->operands);
    printf(" [OPTIONS]\n\n%s\n", command->summary);
    if (command->details)
        printf("\n%s\n", command->details);
    printf("\nOptions:\n");
    print_flags(command->flags);
    print_flags(common_flags);
    printf("\nExample:\n  %s\n", command->example);
}

void help_program(FILE *out, const struct program *program, const char *prefix)
{
    fprintf(out, "%s: %s\n\nCommands:\n", program->name, program->summary);
    for (const struct command *const *command = program->commands; *command; command++)
        if (*(*command)->name && text_starts_with((*command)->name, prefix))
            print_entry(out, (*command)->name, (*command)->summary);
    fprintf(out, "\n\"tenantry COMMAND --help\" gives a command's options and an example.\n");
}
