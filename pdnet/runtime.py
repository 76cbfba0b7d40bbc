"""Settings of a process that is pdnet's own. A program that imports pdnet keeps its settings."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MIB = 2**20
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC = {-1: 128 * _MIB, -2: 64 * _MIB, -3: 32 * _MIB}


def wait_politely() -> None:
    """Idle threads sleep soon, and do not spin on a core that other work needs. It must precede importing torch."""
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
        os.environ.setdefault("KMP_BLOCKTIME", "1")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # 2**16 cycles


def reuse_memory() -> None:
    """glibc hands each freed tensor back to the system, and a small network spends a fifth of its time on that."""
    if sys.platform == "linux" and not any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        with suppress(AttributeError, OSError):  # another C library
            for option, value in _MALLOC.items():
                ctypes.CDLL(None).mallopt(option, value)


@contextmanager
def importing() -> Iterator[None]:
    """What imports make is no garbage, so the collector need not search it: now, later, or at exit."""
    enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if enabled:
            gc.enable()
