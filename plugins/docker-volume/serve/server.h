/* The process that serves one attached volume. host/attach_loop.c starts it. */
#pragma once

#include "plugins/common/command.h"

extern const struct command volume_serve_command;
