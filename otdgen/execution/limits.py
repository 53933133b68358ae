"""The memory and the cores that this process may use, in a container, under SLURM, or under ulimit."""

import contextlib
import functools
import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

_THIS_PROCESS = Path("/proc/self")
# Each limit, with the column of statm that counts the pages which are already charged to it.
_ULIMITS = {resource.RLIMIT_AS: 0, resource.RLIMIT_DATA: 5}


def memory() -> int:
    """In bytes."""
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES"), cgroup_memory()]
    for kind, column in _ULIMITS.items():
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            pages = _read(_THIS_PROCESS / "statm").split()
            limits.append(max(0, limit - (page * int(pages[column]) if pages else 0)))
    return int(min(limits))


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cgroup_cores()))


@functools.cache
def cgroup_memory(process: Path = _THIS_PROCESS) -> float:
    limits = []
    for group in _groups(process, "memory"):
        limits += [_read(group / "memory.max"), _read(group / "memory.limit_in_bytes")]
        # Version 1 also tells of the groups that lie above what a container sees.
        limits += re.findall(r"^hierarchical_memory_limit (\d+)", _read(group / "memory.stat"), re.MULTILINE)
    return min((int(limit) for limit in limits if limit.isdigit()), default=math.inf)


@functools.cache
def cgroup_cores(process: Path = _THIS_PROCESS) -> float:
    least = math.inf
    for group in _groups(process, "cpu"):
        text = _read(group / "cpu.max") or f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        if share := re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", text):
            least = min(least, int(share[1]) / int(share[2]))
    return least


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, whose limits all hold, in both versions of cgroups."""
    own = {}
    for controllers, path in re.findall(r"^\d+:([^:]*):(.*)$", _read(process / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _read(process / "mountinfo"), re.M)
    for shown, mount, kind, options in mounts:
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A container's mount shows only a branch of the tree.
            branch = _unescaped(shown)
            inside = own[kind].relative_to(branch) if own[kind].is_relative_to(branch) else Path()
            yield from (Path(_unescaped(mount), part) for part in (inside, *inside.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes()).strip()
    return ""
