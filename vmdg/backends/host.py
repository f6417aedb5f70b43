"""The cores and the memory that this process may use."""

import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path


def available_cores() -> int:
    """Those that this process may run on, within the CPU quota of its job or container."""
    return min(len(allowed_cores()), cpu_quota())


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def cpu_quota(root: Path = Path("/")) -> int:
    """In whole cores. It is shared by all the processes of a control group."""
    quotas = [float(os.cpu_count() or 1)]
    for own in _group_files(root, "cpu.max", "cpu", "cpu.cfs_quota_us"):
        with contextlib.suppress(OSError, ValueError):
            quota, *period = own.read_text().split()
            period = period or [own.with_name("cpu.cfs_period_us").read_text()]
            quotas += [int(quota) / int(period[0])] if int(quota) > 0 else []
    return max(int(min(quotas)), 1)


def _group_files(root: Path, name: str, old_controller: str, old_name: str) -> Iterator[Path]:
    """Where a limit may stand for this process's control groups and their parents."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for group in {Path(line.split(":", 2)[2].lstrip("/")) for line in lines}:
        for folder in (group, *group.parents):
            yield root / "sys/fs/cgroup" / folder / name
            yield root / "sys/fs/cgroup" / old_controller / folder / old_name


def default_threads(share: int | None = None) -> int:
    """OMP_NUM_THREADS if it is set, or else this process's `share` of the cores (default: all)."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return share or available_cores()


def free_host_memory(sharing: int = 1) -> float:
    """This process's part of what the system has available, within the limits of a job or
    container, if so many are `sharing` that. `ulimit -v` holds for each process apart."""
    import psutil

    limits = [psutil.virtual_memory().available / sharing]
    if (ceiling := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(max(ceiling - psutil.Process().memory_info().vms, 0))
    for own in _group_files(Path("/"), "memory.max", "memory", "memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(own.read_text()) / sharing)
    return float(min(limits))
