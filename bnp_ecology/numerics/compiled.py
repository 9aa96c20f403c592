"""Numba compilation with a disk cache that notices changes in the functions that a kernel calls."""

import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

# Infinities and NaN keep their meaning: they mark impossible histories and rejected moves.
_REORDERING = {"reassoc", "contract", "arcp", "nsz"}
_CALLED_FROM_OTHER_FOLDERS = (
    *("compiled.py", "simd.py", "reference.py", "vectors.py"),
    *("../likelihoods/columns.py", "../likelihoods/bernoulli.py"),
)


@cache
def _folder_hash(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = [
        source
        for source in sources
        if re.search(rb"import .*\b(kernel|hot|helper|inlined|merged|shared|vexp)\b", source)
    ]
    common = [(Path(__file__).parent / name).read_bytes() for name in _CALLED_FROM_OTHER_FOLDERS]
    return hashlib.sha256(b"".join(common + kernels)).hexdigest()[:8]


def source_hash(function: Callable[..., Any]) -> str:
    """A hash of every kernel in the folder of ``function``."""
    return _folder_hash(Path(inspect.getfile(getattr(function, "py_func", function))).parent)


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba names the cache after the function, and watches only the file that defines it.
    function.__qualname__ += "_" + source_hash(function)
    return function


@cache
def _explain_caching() -> None:
    logging.getLogger("bnp_ecology").warning(
        "No folder for compiled code can be written, so each program compiles it again, which takes up to a "
        "minute. To keep it, set the environment variable NUMBA_CACHE_DIR to a folder of your own."
    )


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """On disk where that is possible, and otherwise in memory."""
    function = _versioned(function)
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
    _explain_caching()
    return compiler(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, and runs without the GIL."""
    return _cached(numba.njit, function, nogil=True, error_model="numpy")


# Without reference counting an array costs nothing to pass, but none can be allocated.
_HOT = {"nogil": True, "error_model": "numpy", "fastmath": _REORDERING, "_nrt": False}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def hot(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and whose sums may be reordered."""
    return _cached(numba.njit, function, **_HOT)


def helper(function: Callable[..., Any]) -> Any:
    """Like ``hot``, for a function that only other kernels call."""
    return numba.njit(**_HOT, **_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into its callers."""
    return numba.njit(forceinline=True, **_HOT, **_INTERNAL)(function)


def merged(function: Callable[..., Any]) -> Any:
    """Pasted into its caller before compiling. Numba optimises every callee again at each level above it."""
    return numba.njit(inline="always", **_HOT)(function)


def shared(function: Callable[..., Any]) -> Any:
    """A formula that kernels can call on numbers, and that stays plain Python for arrays and tensors."""
    return register_jitable(error_model="numpy")(function)


@cache
def callback(function: Callable[..., None], *arguments: Any) -> Any:
    """Compiles a plain function, so that ``call`` can reach it by its ``address``.

    A kernel that takes addresses is compiled once, whatever functions it is given.
    """
    options = {name: value for name, value in _HOT.items() if name != "nogil"}
    return _cached(partial(numba.cfunc, numba.void(*arguments)), function, **options)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """``call(address, (a, b, ...))``. The types must be those that were given to ``callback``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in arguments]
        pointer = ir.FunctionType(context.get_value_type(numba.void), kinds).as_pointer()
        unpacked = [builder.extract_value(values[1], position) for position in range(len(kinds))]
        builder.call(builder.inttoptr(values[0], pointer), unpacked)
        return context.get_dummy_value()

    return numba.void(address, arguments), generate
