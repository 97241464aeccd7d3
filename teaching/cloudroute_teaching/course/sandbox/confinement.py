"""What a student's process gives up before it runs their code.

Landlock, or else another user's rights, decides which files it may use. A seccomp filter leaves it
only the system calls that computing needs, so it can start no process and open no connection.
"""

import ctypes
import errno
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

MOST_MEMORY, MOST_DISK = 512 * 2**20, 64 * 2**20
_MOST_OPEN_FILES = 32  # Each could be a deleted one, which no look at the folder would find.
_SPARE_USERS = range(61184, 65520)  # Linux distributions give these ids to no account.
_SYSTEM_FILES = """/lib /lib64 /usr/lib /usr/lib64 /usr/local/lib /usr/share /etc/ld.so.cache
    /etc/localtime /dev/urandom /proc/cpuinfo /sys/devices/system/cpu"""
_HARMLESS_CALLS = """read readv pread64 write writev pwrite64 lseek close dup dup2 dup3 pipe pipe2
    sendto recvfrom getsockname sendfile ftruncate fsync fdatasync flock stat lstat fstat newfstatat
    statx statfs fstatfs access faccessat faccessat2 readlink readlinkat getdents64 getcwd chdir
    fchdir rename renameat renameat2 unlink unlinkat rmdir brk mmap munmap mremap mprotect madvise
    futex set_robust_list rseq sched_yield sched_getaffinity getcpu poll ppoll select pselect6
    epoll_create1 epoll_ctl epoll_wait epoll_pwait eventfd2 nanosleep clock_nanosleep pause
    clock_gettime clock_getres gettimeofday time times getrusage alarm setitimer getitimer
    rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall getpid getppid gettid
    getuid geteuid getgid getegid getrlimit getrandom uname sysinfo exit exit_group"""
_REFUSED_CALLS = "socket fork vfork execve"
# Copying a file makes these calls, which do nothing here.
_IGNORED_CALLS = "chmod fchmod fchmodat utimensat listxattr llistxattr flistxattr"
_CLONE_THREAD, _SET_PARENT_DEATH_SIGNAL = 0x10000, 1


def _around(path: Path, private: Sequence[Path]) -> Iterator[Path]:
    """The largest parts of `path` with nothing private in them. Landlock can only allow."""
    if not any(each.is_relative_to(path) for each in private):
        yield path
    elif path not in private:
        for inner in path.iterdir():
            yield from () if inner.is_symlink() else _around(inner, private)


def _use_landlock(scratch: Path, libraries: Sequence[Path], private: Sequence[Path]) -> None:
    from py_landlock import AccessFs, Landlock

    rules = Landlock(strict=False).allow_read_write(scratch)
    rules.add_path_rule(scratch, access=AccessFs.REFER)
    rules.add_path_rule(os.devnull, access=AccessFs.READ_FILE | AccessFs.WRITE_FILE)
    places = [*libraries, *map(Path, _SYSTEM_FILES.split())]
    for place in {each.resolve() for each in places if os.access(each, os.R_OK)}:
        rules.add_path_rule(*_around(place, private), access=AccessFs.READ_FILE)
        if place.is_dir():
            rules.add_path_rule(place, access=AccessFs.READ_DIR)
    rules.apply()


def _change_user(scratch: Path, private: Sequence[Path]) -> None:
    user = _SPARE_USERS[os.getpid() % len(_SPARE_USERS)]
    for path in (scratch, *scratch.rglob("*")):
        os.chown(path, user, user)
    os.setgroups([])
    os.setgid(user)
    os.setuid(user)
    for path in private:
        if os.access(path, os.X_OK if os.path.isdir(path) else os.R_OK):
            raise OSError(f"this system has no Landlock, and every user can read {path}")


def _limit_system_calls() -> None:
    import fcntl
    import socket
    import termios

    import pyseccomp as seccomp

    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))  # Libraries then use older calls.

    def rule(action: int, call: str, number: int, mask: int, value: int) -> None:
        rules.add_rule(action, call, seccomp.Arg(number, seccomp.MASKED_EQ, mask, value))

    def allow(call: str, number: int, *values: int, mask: int = 2**64 - 1) -> None:
        for value in values:
            rule(seccomp.ALLOW, call, number, mask, value)

    refuse = seccomp.ERRNO(errno.EPERM)
    for action, calls in (
        (seccomp.ALLOW, _HARMLESS_CALLS),
        (refuse, _REFUSED_CALLS),
        (seccomp.ERRNO(0), _IGNORED_CALLS),
    ):
        for call in calls.split():
            rules.add_rule(action, call)
    rule(refuse, "clone", 0, _CLONE_THREAD, 0)
    allow("clone", 0, _CLONE_THREAD, mask=_CLONE_THREAD)
    for call in ("kill", "tgkill"):
        allow(call, 0, os.getpid())
    allow("prlimit64", 2, 0)  # It may read a limit, and not set one.
    allow("socketpair", 1, socket.SOCK_STREAM, mask=0xF)
    allow("ioctl", 1, termios.TCGETS, termios.TIOCGWINSZ, termios.FIOCLEX, termios.FIONBIO)
    allow("fcntl", 1, *range(fcntl.F_SETLKW + 1), fcntl.F_DUPFD_CLOEXEC)
    for number, (opening, making) in enumerate((("open", "mkdir"), ("openat", "mkdirat")), 1):
        # Before Linux 6.2, Landlock lets a file be emptied as it is opened for reading.
        allow(opening, number, 0, mask=os.O_TRUNC)
        allow(opening, number, os.O_WRONLY, os.O_RDWR, mask=os.O_ACCMODE)
        allow(making, number, 0o700, mask=0o700)  # The marker must see into every folder.
    rules.load()


def _has_landlock() -> bool:
    from py_landlock import LandlockError, get_abi_version

    try:
        return get_abi_version() > 0
    except LandlockError:
        return False


def confine(scratch: Path, libraries: Sequence[Path], private: Sequence[Path]) -> None:
    """Raises, with the reason, if this system cannot do it. Only this thread may exist yet."""
    if sys.platform != "linux":
        raise OSError("that needs Linux")
    import resource

    import pyseccomp  # noqa: F401  It looks for its library, which is not possible later.

    marker, has_landlock = os.getppid(), _has_landlock()
    if not has_landlock and os.geteuid():
        raise OSError("this system has no Landlock, and only root can change to another user")
    for limit, most in (
        (resource.RLIMIT_DATA, MOST_MEMORY),
        (resource.RLIMIT_FSIZE, MOST_DISK // 4),
        (resource.RLIMIT_NOFILE, _MOST_OPEN_FILES),
        (resource.RLIMIT_CORE, 0),
    ):
        resource.setrlimit(limit, (most, most))
    if (first_to_go := Path("/proc/self/oom_score_adj")).exists():
        first_to_go.write_text("1000")  # If the machine runs out of memory, the marker lives.
    if has_landlock:
        _use_landlock(scratch, libraries, private)
    else:
        _change_user(scratch, private)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != marker:
        raise SystemExit
    _limit_system_calls()
