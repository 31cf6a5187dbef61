"""A program written against a release keeps working. stored/surface*.json is what each offered."""

import json
from importlib import import_module
from pathlib import Path

import pytest
import surface


@pytest.fixture(params=["surface.json", "surface-2.json"])
def released(request):
    return json.loads((Path(__file__).parent / "stored" / request.param).read_text("utf-8"))


def accepts(now, then):
    """Whether every call that fitted `then` fits `now`, and means the same."""
    by_position = [argument for argument in then if argument[1] != "KEYWORD_ONLY"]
    added = [argument for argument in now if argument not in then]
    return (
        now[: len(by_position)] == by_position
        and all(argument in now for argument in then)
        and all(default is not None for _, _, default in added)
    )


def test_every_name_is_still_there_and_takes_its_arguments(released):
    now = surface.names()
    assert released["names"].keys() - now.keys() == set()
    assert [n for n, then in released["names"].items() if then and not accepts(now[n], then)] == []


@pytest.mark.parametrize("part", ["flags", "parameters", "executables"])
def test_nothing_is_taken_away(released, part):
    assert released[part] and set(released[part]) - set(getattr(surface, part)()) == set()


def test_the_messages_have_not_changed(released):
    now = surface.messages()
    assert {name: now[name] for name in released["messages"]} == released["messages"]


@pytest.mark.parametrize("name", ["symbolic.barriers", "arm.body", "configuration", "loader"])
def test_what_moved_to_plant_is_the_same_module_under_its_old_name(name):
    old, new = (import_module(f"safe_cbf_ros.{folder}.{name}") for folder in ("config", "plant"))
    assert old is new
