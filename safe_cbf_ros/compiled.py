"""The decorator that compiles the hot path with Numba, and the place of its cache."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a non-finite value must survive to be seen and refused.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_PACKAGE = Path(os.path.realpath(__file__)).parent
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> str:
    return path.read_text("utf-8")


def _imported_by(path: Path) -> Iterator[Path]:
    for dots, module, names in _IMPORT.findall(_source(path)):
        stem = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for name in (stem, *(stem / name for name in re.findall(r"\w+", names))):
            yield from filter(Path.is_file, (name.with_suffix(".py"), name / "__init__.py"))


@cache
def _imports_of(path: Path) -> frozenset[Path]:
    return frozenset(_imported_by(path))


@cache
def cache_folder(path: Path) -> str:
    """Named after a file and all that it imports, directly or not.

    Numba watches only the file itself, though it builds in the callees and constants of others.
    """
    # The cache of box.py names the types of all that is boxed, wherever they are defined.
    sources = set(_PACKAGE.rglob("*.py")) if path == _PACKAGE / "box.py" else {path}
    while more := set().union(*map(_imports_of, sources)) - sources:
        sources |= more
    digest = hashlib.sha256("\0".join(map(_source, sorted(sources))).encode()).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or home, "safe_cbf_ros", digest[:16])


def compiled(function: Function) -> Function:
    """Compile on first call and keep the result on disk, where there is a place to keep it."""
    return _compile(function, inline=False)


def inlined(function: Function) -> Function:
    """As `compiled`, for one whose arguments take longer to pass than it does to run."""
    return _compile(function, inline=True)


def _compile(function: Function, inline: bool) -> Function:
    # The cache goes by the file's path, which a symlink install would make a second one.
    path = os.path.realpath(function.__code__.co_filename)
    function.__code__ = function.__code__.replace(co_filename=path)
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": inline}
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, cache_folder(Path(path))
    try:
        return numba.njit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # No writable folder.
        return numba.njit(**options)(function)  # type: ignore[call-overload]
    finally:
        settings.CACHE_DIR = previous
