/* Stacks for tasks, and switching between them. Private to loop.c. */
#pragma once

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <ucontext.h>

/* A zeroed one stands for the thread's own stack. */
struct stack {
    ucontext_t context; /* where it starts */
    jmp_buf resume;     /* where it goes on, once `left` */
    bool left;
    void *mapping;
    const void *bottom; /* these three are for AddressSanitizer */
    size_t size;
    void *fake_frames;
};

/* Maps a guarded stack on which `entry`, which never returns, will start. */
void stack_create(struct stack *stack, void (*entry)(void));
void stack_destroy(struct stack *stack);

/* Leaves `from`, the running stack, for `to`. Returns when something switches back. */
void stack_switch(struct stack *from, struct stack *to);
/* The first thing that `entry` does. `origin` is the stack that started it. */
void stack_entered(struct stack *origin);
