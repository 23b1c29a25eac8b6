/* Preloaded, this makes every lock fail with the error number NO_LOCKS, as NFS without lockd
 * (37) and Cray's DVS (524) do, in any folder whose path holds "lockless". */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refused(int descriptor) {
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "lockless")) return 0;
    errno = atoi(getenv("NO_LOCKS"));
    return 1;
}

int flock(int descriptor, int operation) {
    return refused(descriptor) ? -1 : syscall(SYS_flock, descriptor, operation);
}

int fcntl(int descriptor, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if ((command == F_SETLK || command == F_SETLKW) && refused(descriptor)) return -1;
    return syscall(SYS_fcntl, descriptor, command, argument);
}

int fcntl64(int descriptor, int command, ...) __attribute__((alias("fcntl")));
