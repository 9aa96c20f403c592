"""Numba compilation with a disk cache that notices changes in the functions that a kernel calls."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Infinities and NaN keep their meaning: they mark impossible histories and rejected moves.
_REORDERING = {"reassoc", "contract", "arcp", "nsz"}


@cache
def _folder_hash(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = [source for source in sources if b"from bnp_ecology.compiled import" in source]
    return hashlib.sha256(b"".join([Path(__file__).read_bytes(), *kernels])).hexdigest()[:8]


def source_hash(function: Callable[..., Any]) -> str:
    """A hash of every kernel in the folder of ``function``."""
    return _folder_hash(Path(inspect.getfile(getattr(function, "py_func", function))).parent)


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba names the cache after the function, and watches only the file that defines it.
    function.__qualname__ += "_" + source_hash(function)
    return function


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, and runs without the GIL."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(_versioned(function))
