"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data_dir():
    """Other people's robot logs, which are not part of the repository."""
    folder = ROOT / os.environ.get("SAFE_CBF_DATA", "../shared/data")
    if not folder.is_dir():
        reason = f"no robot logs at {folder}: set SAFE_CBF_DATA"
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()
