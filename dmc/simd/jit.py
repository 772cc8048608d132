"""How kernels are compiled: strict IEEE arithmetic, no GIL, and one shared cache on disk."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

# Never fastmath: reordered sums and implicit fused multiply-adds would tie the bits to the CPU.
OPTIONS = {"error_model": "numpy"}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it. Python itself must never call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, always with the same argument types.

    A kernel cannot allocate. In return it counts no references, which costs atomic operations.
    """
    return cached(functools.partial(numba.njit, nogil=True, _nrt=False, **OPTIONS), function)


def cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply a numba decorator with its cache in our folder, or with none if none is writable."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        return decorator(cache=False)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


@functools.cache
def _cache_folder() -> Path:
    """Name the folder after everything that the machine code depends on.

    numba alone would miss an edit to an inlined helper. And since a kernel has one signature,
    workers that fill the folder together write the same files, so their race is harmless.
    """
    cpu = (
        numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(),
        numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten(),
    )
    digest = hashlib.sha256(repr((cpu, numba.__version__, sys.version)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        if source.parent.name != "theory":
            digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "dmc", digest.hexdigest()[:16])
