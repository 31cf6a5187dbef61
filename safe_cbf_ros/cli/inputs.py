"""Loads and checks what the arguments name, before any long work starts."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from ..config import Config, load_config, shipped_config
from ..errors import ConfigError, InputError

if TYPE_CHECKING:
    from ..gp.posterior import Posterior


def config_of(args: Namespace, default: str | None = None) -> Config:
    """Return the named file or shipped configuration, with `--set` and the flags applied."""
    path = Path(args.config) if args.config is not None else shipped_config(default or "")
    if args.config is not None and not path.is_file() and args.config == path.stem:
        with suppress(ConfigError):
            path = shipped_config(args.config)
    flags = {key: value for key, value in vars(args).items() if "." in key and value is not None}
    return load_config(path, dict(map(_override, args.set)) | flags)


def _override(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set needs KEY=VALUE, found '{assignment}'")
    if not text.startswith("["):
        return key, text or None
    try:
        return key, yaml.load(text, yaml.BaseLoader)  # all text: the schema gives the types
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        raise InputError(f"--set {key}: a list looks like [1.0, 2.0]") from None


def model_of(args: Namespace, config: Config) -> Posterior | None:
    """Return the model that `--model` names."""
    if args.model is None:
        return None
    from ..gp.posterior import Posterior

    return Posterior.load(args.model, config)


def check_outputs(files: Iterable[Path], inputs: Iterable[str | None]) -> None:
    """Refuse files that cannot be written, or whose writing would touch an input."""
    sources = [Path(name) for name in inputs if name]
    for file in files:
        target = file.resolve()
        for source in sources:
            if target.is_relative_to(source.resolve()):
                raise InputError(f"{file} would be written to the input {source}: change --out")
        if target.is_dir():
            raise InputError(f"cannot write {file}: it is a folder")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"cannot write {file}: {folder} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"cannot write {file}: no permission for {folder}")
