"""How large a fit may be, and whether this computer has the memory. Both are known before it starts."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from engine.calibration.pooling import most_groups
from engine.calibration.priors import PRIORS
from engine.errors import InputError, SeeplineError
from engine.network.model import Network
from engine.readings.model import Readings

MOST_NODES, MOST_SENSORS, MOST_INSTANTS = 200_000, 2_000, 5_000
LESS_MEMORY = (
    "Close other programs, lower the setting 'Most instants' (max_instants), leave some loggers out, or use "
    "a model of just the district in question."
)
_WORTH_RELEASING = 20_000  # nodes
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def check_capacity(network: Network, *periods: Readings | None) -> None:
    """Refuse a fit of these periods together that is past a limit, or that the free memory cannot hold."""
    given = [period for period in periods if period is not None]
    nodes, instants = len(network.node_ids), sum(len(period.times) for period in given)
    sensors = max(len(one.pressures.ids) + len(one.flows.ids) + len(one.levels.ids) for one in given)
    limits = (
        (
            nodes,
            MOST_NODES,
            f"{network.name} has {nodes:,} nodes",
            "Use a model of just the district in question",
        ),
        (
            sensors,
            MOST_SENSORS,
            f"There are {sensors:,} loggers and meters",
            "Leave out those of other districts",
        ),
        (
            instants,
            MOST_INSTANTS,
            f"There are {instants:,} instants to fit",
            "Lower the setting 'Most instants' (max_instants)",
        ),
    )
    if problems := [
        f"{what}, and map and likelihood take at most {most:,}. {fix}."
        for count, most, what, fix in limits
        if count > most
    ]:
        raise InputError(*problems)
    needed = memory_needed(nodes, len(network.link_ids), max(sensors, 1), instants, len(given))
    if needed > (free := free_memory()):
        raise SeeplineError(
            f"This run needs about {needed / 1e9:.2f} GB of memory for {nodes:,} nodes, {sensors:,} sensors "
            f"and {instants:,} instants, and only {max(free, 0) / 1e9:.2f} GB is free. {LESS_MEMORY}"
        )


def memory_needed(nodes: int, links: int, sensors: int, instants: int, periods: int) -> float:
    """In bytes, beyond what the process has already. The factors count the arrays alive at the peak."""
    rows = min(periods * most_groups(sensors, nodes), max(instants // 3, periods)) * sensors
    basis = min(sensors + 2 * min(sensors, PRIORS.ordinary_sensors), rows / periods)
    states, derivatives = 14 * instants * (nodes + links), rows * nodes + basis * (2.5 * nodes + links / 2)
    return 8 * (states + derivatives + 6 * rows**2 + 30 * basis**2 + 6 * instants**2)


def free_memory() -> float:
    """What this process can still get (bytes): from the computer, its container and its own limit."""
    memory = psutil.virtual_memory()
    if sys.platform == "darwin":  # it makes swap space as it needs it
        return float(memory.total)
    free = [memory.available]
    with suppress(OSError, RuntimeError):  # Windows may have its performance counters turned off
        free[0] += psutil.swap_memory().free
    if sys.platform == "linux":
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
        for most, counts, used in _CGROUP_FILES:
            with suppress(OSError, ValueError, KeyError):  # there is no container, or it has no limit
                in_use = dict(line.split() for line in (_CGROUP / counts).read_text("ascii").splitlines())
                free.append(int((_CGROUP / most).read_text("ascii")) - int(in_use[used]))
    return float(min(free))


def reuse_free_memory() -> None:
    """For a process that does one fit and ends. It changes the whole process, so no library call does it.

    The GNU C library hands large freed blocks back to the system, which then has to clear them again.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # its upper limit
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def release_free_memory(network: Network) -> None:
    """Before the largest arrays are made. The GNU C library keeps what smaller ones freed, until asked."""
    if sys.platform == "linux" and len(network.node_ids) > _WORTH_RELEASING:
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
