"""How much memory a simulation may take."""

from contextlib import suppress
from pathlib import Path

from repackq.errors import InputError
from repackq.paulis import bits

_ALWAYS_FREE = 2**28
"""So few bytes are not worth asking the system about."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Free bytes, or fewer if a container or `ulimit` would stop the process sooner."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - used.vms)
    return max(0, min(limits))


def check_outcomes_fit(outcomes: int, num_qubits: int) -> None:
    """Raises `InputError` if so many distinct outcomes would not fit while they are sorted."""
    needed = outcomes * (32 + 32 * bits.word_count(num_qubits))
    if needed > _ALWAYS_FREE and needed > available_memory():
        raise InputError(
            f"a setting would give about {outcomes:,} distinct outcomes, which need "
            f"{needed / 2**30:.3g} GB of memory; use fewer shots"
        )
