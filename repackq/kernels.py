"""Compiling kernels with Numba, and running them on several threads."""

import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numba.extending
from numba.core.dispatcher import Dispatcher

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

intrinsic: Callable[..., Any] = numba.extending.intrinsic


_SOURCES: dict[str, set[str]] = {}
"""For each module of kernels, the files whose code may be compiled into them."""


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    options.update(nogil=True, error_model="numpy")
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)
    # Numba drops a cached kernel when its own file changes, but not when the file of a kernel that
    # it calls does. After an update of a checkout it would go on running the old code.
    if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        index._source_stamp = tuple(map(_stamp, sorted(_sources(function))))
    return dispatcher


def _sources(function: Callable[..., Any]) -> set[str]:
    sources = _SOURCES.setdefault(function.__module__, {__file__, function.__code__.co_filename})
    for value in list(function.__globals__.values()):
        if isinstance(value, ModuleType) and value.__name__.startswith("repackq."):
            sources |= _SOURCES.get(value.__name__, {str(value.__file__)})
        elif isinstance(value, Dispatcher):
            sources |= _SOURCES.get(value.__module__, set())
    return sources


@cache
def _stamp(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function on first use, caches it on disk and lets it run without the GIL."""
    return _compile(function)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose floating-point sums may be reordered, so that they use the vector units."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


@intrinsic
def popcount(_context: Any, word: Any) -> Any:
    """The number of set bits of a uint64, as an int64. For use inside kernels."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), generate


@intrinsic
def lowest_bit(_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a uint64, or 64. For use inside kernels."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), generate


def thread_count() -> int:
    """The threads to use: every core, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def thread_map(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Maps on threads, in order.

    Plain threads over GIL-free kernels are safe under fork and inside Dask workers, which
    Numba's own thread pools are not.
    """
    work = list(items)
    if len(work) < 2 or thread_count() < 2:
        return [function(item) for item in work]
    with ThreadPoolExecutor(min(thread_count(), len(work))) as pool:
        return list(pool.map(function, work))


def spans(length: int, size: int) -> list[tuple[int, int]]:
    """Cuts range(length) into (start, stop) pieces, which do not depend on the thread count."""
    return [(start, min(start + size, length)) for start in range(0, length, size)]


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []
"""One for each open block. The first remembers the count from before them all."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keeps BLAS to one thread inside the block.

    Its rounding then does not depend on the number of cores, and its threads do not fight ours.
    The limit is the whole process's, so it is lifted only when no thread is inside a block.
    """
    with _blas_lock:
        _blas_limits.append(_blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        # Leaving a limit restores its count, and also lets another thread set one.
        with _blas_lock, _blas_limits.pop():
            pass


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401 (it loads a second BLAS, which must be found too)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
