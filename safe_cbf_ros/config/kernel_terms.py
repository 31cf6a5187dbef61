"""Reads `model.kernel`: a sum of kernels, each on chosen states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import ConfigError
from .method import ModelConfig
from .schema import nearest, quote, state_indices

KINDS = ("constant", "linear", "squared_exponential", "matern52")
MAX_TERMS = 16


@dataclass(frozen=True)
class KernelTerm:
    """One kernel of the sum, on the states with these indices."""

    kind: str
    states: tuple[int, ...]


def parse_kernel(model: ModelConfig, states: Sequence[str]) -> tuple[KernelTerm, ...]:
    """Return the terms of `model.kernel`."""
    inputs = state_indices(model.inputs or states, states, "model.inputs")
    texts = model.kernel.split("+")
    if len(texts) > MAX_TERMS:
        raise ConfigError(f"model.kernel: at most {MAX_TERMS} terms are supported")
    terms = []
    for text in texts:
        match = re.fullmatch(r"(\w+)\s*(?:\(([^()]*)\))?", text.strip())
        if match is None:
            raise ConfigError(f"model.kernel: expected `kind` or `kind(states)`, not {quote(text)}")
        kind = match[1].lower()
        if kind not in KINDS:
            raise ConfigError(f"model.kernel: unknown kind {quote(kind)} ({nearest(kind, KINDS)})")
        names = (match[2] or "").replace(",", " ").split()
        terms.append(KernelTerm(kind, state_indices(names, states, "model.kernel") or inputs))
    return tuple(terms)
