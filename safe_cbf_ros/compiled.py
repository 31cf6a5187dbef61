"""The decorator that compiles the hot path with Numba, and the place of its cache."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a non-finite value must survive to be seen and refused.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def _cache_folder() -> str:
    """Name the folder after all compiled sources: Numba misses changes in a function's callees."""
    digest = hashlib.sha256()
    package = Path(__file__).parent
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"@compiled" in source or b"@intrinsic" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or home
    return os.path.join(root, "safe_cbf_ros", digest.hexdigest()[:16])


_CACHE_FOLDER = _cache_folder()


def compiled(function: Function) -> Function:
    """Compile on first call and keep the result on disk, where there is a place to keep it."""
    return _compile(function, inline=False)


def inlined(function: Function) -> Function:
    """As `compiled`, for one whose arguments take longer to pass than it does to run."""
    return _compile(function, inline=True)


def _compile(function: Function, inline: bool) -> Function:
    # The cache goes by the file's path, which a symlink install would make a second one.
    code = function.__code__
    function.__code__ = code.replace(co_filename=os.path.realpath(code.co_filename))
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": inline}
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, _CACHE_FOLDER
    try:
        return numba.njit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # No writable folder.
        return numba.njit(**options)(function)  # type: ignore[call-overload]
    finally:
        settings.CACHE_DIR = previous
