/*
 * Task stacks are mapped, so only the pages that a task touches cost memory, and a guard page
 * turns an overflow into a crash. A stack is entered once with setcontext(), and from then on with
 * _longjmp(), which unlike swapcontext() makes no system call. AddressSanitizer has to be told of
 * every switch.
 */

/* The fortified _longjmp() takes a jump to another stack for a corrupt one. */
#undef _FORTIFY_SOURCE
#include "plugins/common/http/stack.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#endif

#define STACK_SIZE ((size_t)512 * 1024)
#define GUARD_SIZE ((size_t)64 * 1024)

void stack_create(struct stack *stack, void (*entry)(void))
{
    char *mapping = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);

    if (mapping == MAP_FAILED || mprotect(mapping, GUARD_SIZE, PROT_NONE) < 0) {
        perror("cannot map a stack");
        abort();
    }
    *stack = (struct stack){.mapping = mapping, .bottom = mapping + GUARD_SIZE, .size = STACK_SIZE};
    getcontext(&stack->context);
    stack->context.uc_stack.ss_sp = mapping + GUARD_SIZE;
    stack->context.uc_stack.ss_size = STACK_SIZE;
    makecontext(&stack->context, entry, 0);
}

void stack_destroy(struct stack *stack)
{
#ifdef __SANITIZE_ADDRESS__
    __asan_unpoison_memory_region(stack->bottom, stack->size);
#endif
    munmap(stack->mapping, GUARD_SIZE + STACK_SIZE);
}

#ifdef __SANITIZE_ADDRESS__

/* The sanitizer's swapcontext() prints a warning and forgets what it knows of the stack. */
void stack_switch(struct stack *from, struct stack *to)
{
    volatile bool returned = false;

    __sanitizer_start_switch_fiber(&from->fake_frames, to->bottom, to->size);
    getcontext(&from->context);
    if (!returned) {
        returned = true;
        setcontext(&to->context);
    }
    __sanitizer_finish_switch_fiber(from->fake_frames, NULL, NULL);
}

void stack_entered(struct stack *origin)
{
    __sanitizer_finish_switch_fiber(NULL, &origin->bottom, &origin->size);
}

#else

void stack_switch(struct stack *from, struct stack *to)
{
    if (_setjmp(from->resume))
        return;
    from->left = true;
    if (to->left)
        _longjmp(to->resume, 1);
    setcontext(&to->context);
}

void stack_entered(struct stack *origin)
{
    (void)origin;
}

#endif
