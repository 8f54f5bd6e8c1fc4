/*
 * The server sits under a file system, so when the kernel writes dirty pages back to free memory,
 * it is the server that must make progress. Its own allocations must then not wait for that same
 * writeback (PR_SET_IO_FLUSHER), its pages must stay in memory, and the OOM killer must pass it by.
 */
#include "plugins/docker-volume/serve/daemonize.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "plugins/common/command.h"
#include "plugins/common/files.h"
#include "plugins/common/log.h"

static void resist_memory_pressure(void)
{
    if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) < 0)
        log_warning("this volume can deadlock when the host runs short of memory: "
                    "PR_SET_IO_FLUSHER needs CAP_SYS_RESOURCE (%s)",
                    strerror(errno));
    if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) < 0)
        log_warning("cannot lock this process in memory: %s", strerror(errno));

    AUTO_CLOSE int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    if (write(score, "-1000", strlen("-1000")) < 0)
        log_debug("the OOM killer may pick this process: %s", strerror(errno));
}

/* Each request has a buffer. If freeing it gave its pages back, the next would fault on each. */
static void keep_freed_memory(void)
{
    mallopt(M_MMAP_THRESHOLD, 8 << 20);
    mallopt(M_TRIM_THRESHOLD, 64 << 20);
}

int daemonize_begin(struct launch *launch)
{
    if (fcntl(SERVER_FUSE_FD, F_SETFD, FD_CLOEXEC) < 0 ||
        fcntl(SERVER_LOCK_FD, F_SETFD, FD_CLOEXEC) < 0)
        return misuse("only the volume driver can run this command");

    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();
    if (child < 0)
        return fail_errno(-errno, "cannot start the volume's server");
    if (child > 0) {
        char succeeded;
        close(ends[1]);
        _exit(read(ends[0], &succeeded, 1) == 1 ? 0 : COMMAND_FAILED);
    }
    close(ends[0]);
    launch->report = ends[1];

    /* Unmounting ends this process. At shutdown, SIGTERM comes before the last writeback. */
    const int ignored[] = {SIGTERM, SIGINT, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        signal(ignored[i], SIG_IGN);
    prctl(PR_SET_NAME, "tenantry-volume");
    log_set_program("tenantry-volume");
    log_as_daemon();
    resist_memory_pressure();
    keep_freed_memory();
    return 0;
}

void daemonize_succeed(struct launch *launch)
{
    dup2(STDERR_FILENO, STDOUT_FILENO);
    if (write(launch->report, "", 1) < 0)
        log_debug("nobody waits for this server any more");
    close(launch->report);
}
