/* The text of --help, made from a program's table of commands. Private to command.c. */
#pragma once

#include <stdio.h>

#include "plugins/common/command.h"

/* The flags that every command takes. */
extern const struct flag common_flags[];

void help_command(const struct program *program, const struct command *command);
/* Lists the commands whose name starts with `prefix`. */
void help_program(FILE *out, const struct program *program, const char *prefix);
