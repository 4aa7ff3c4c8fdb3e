"""The limit on open files, which counts sockets too."""

import sys
from contextlib import suppress

MORE_FILES = "Raise the limit with `ulimit -n`, or with LimitNOFILE in a systemd unit."

# macOS calls its hard limit infinite, but may refuse more than 10,240.
_WANTED = (65_536, 10_240)


def raise_file_limit() -> int:
    """Allow this process as many open files as it can use and the system grants, and say how many."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    soft, hard = (
        sys.maxsize if limit == resource.RLIM_INFINITY else limit
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    for wanted in _WANTED:
        if soft < (limit := min(wanted, hard)):
            with suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (limit, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
                )
                return limit
    return soft
