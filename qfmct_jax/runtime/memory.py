"""How much memory this process may still take."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import jax


def available_memory(root: Path = Path("/")) -> float:
    """The bytes left under the tightest limit: the machine's, a cgroup's or ulimit's."""
    used = _in_use(root)
    limits = [float("inf"), *(limit - used.get("VmRSS", 0) for limit in _cgroup_limits(root))]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                limits.append(limit - used.get(name, 0))
    return max(min(limits), 0)


def device_memory() -> tuple[float, float]:
    """What JAX may take of a device, and what is left of that on the fullest."""
    found = [device.memory_stats() or {} for device in jax.local_devices()]
    if not all("bytes_limit" in stats for stats in found):  # it shares the host's
        return (available_memory(),) * 2
    left = (stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in found)
    return min(stats["bytes_limit"] for stats in found), min(left)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _in_use(root: Path) -> dict[str, int]:
    fields = (line.split() for line in _lines(root / "proc/self/status") if line.startswith("Vm"))
    return {name.rstrip(":"): 1024 * int(size) for name, size, *_ in fields}


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Every ancestor's limit binds too: Slurm sets it on the job, and runs a step below that."""
    paths = {"": "/", "memory": "/"}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        paths |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(paths[controller].lstrip("/"))
        for folder in (group, *group.parents):
            lines = _lines(root / "sys/fs/cgroup" / controller / folder / name)
            yield from (int(line) for line in lines if line.isdecimal())
