"""Process-wide tuning for the `pdnet` command and its workers. A program that imports pdnet is left as it is."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MIB = 2**20
# These are the numbers of mallopt's options in glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_MALLOC_BYTES = {_M_TRIM_THRESHOLD: 128 * _MIB, _M_TOP_PAD: 64 * _MIB, _M_MMAP_THRESHOLD: 32 * _MIB}


def shorten_spin_wait() -> None:
    """Make idle OpenMP and OpenBLAS threads sleep soon, so that they do not spin on cores that other work needs.

    Those libraries read these variables as they load, so call this before importing NumPy or torch.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")  # iterations
        os.environ.setdefault("KMP_BLOCKTIME", "1")  # milliseconds
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # 2**16 cycles


def tune_malloc() -> None:
    """Make glibc keep freed memory for the next allocation, unless the user has tuned it.

    By default it returns each freed tensor to the system, which takes a fifth of a small network's training time.
    """
    tuned_by_user = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if sys.platform == "linux" and not tuned_by_user:
        with suppress(AttributeError, OSError):  # Other C libraries have no mallopt.
            for option, size in _MALLOC_BYTES.items():
                ctypes.CDLL(None).mallopt(option, size)


@contextmanager
def fast_imports() -> Iterator[None]:
    """Pause the garbage collector during imports, and exempt what they create from later collections.

    Modules live until the process ends, so searching their many objects would only take time.
    """
    was_enabled = gc.isenabled()
    modules_before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules_before:
            gc.freeze()
        if was_enabled:
            gc.enable()
