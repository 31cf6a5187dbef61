"""Each part imports only from the parts before it, and each heavy library has one home."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "safe_cbf_ros"
# The parts of one row do not import each other either.
ROWS = [
    *("errors", "text", "compiled", "box lanes", "matrices", "config", "plant", "streams", "gp"),
    *("learning", "world", "safety", "guard", "adapters", "record", "sim logs report", "msg"),
    *("nodes", "cli", "__main__"),
]
ROW_OF = {part: row for row, parts in enumerate(ROWS) for part in parts.split()}
FORWARDERS = {
    PACKAGE / name for name in ("safety/guard.py", "config/__init__.py", "config/reference.py")
}
HOMES = {
    "torch": "learning",
    "gpytorch": "learning",
    "osqp": "safety",
    "clarabel": "safety",
    "rosbags": "logs",
    "matplotlib": "report",
    "rclpy": "nodes",
}
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")
FOLDERS = sorted({path.parent for path in SOURCES} - {PACKAGE})
TRUSTED = [
    path for part in ("verify", "barriers") for path in PACKAGE.glob(f"safety/{part}/**/[!_]*.py")
]
TESTS = Path(__file__).resolve().parent
ARCHITECTURE = (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports_of(path):
    """Every imported name in full, also from inside functions, split at its dots."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_part_has_a_place_in_the_order():
    assert {part_of(path) for path in SOURCES} <= set(ROW_OF)


def test_no_part_imports_a_later_one():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}"
        for path in set(SOURCES) - FORWARDERS
        for name in imports_of(path)
        if name[0] == PACKAGE.name and name[1] != part_of(path)
        if ROW_OF[name[1]] >= ROW_OF[part_of(path)]
    ]
    assert upward == []


def test_the_trusted_code_imports_no_other_part_of_safety():
    used = {name[2] for path in TRUSTED for name in imports_of(path) if name[1:2] == ["safety"]}
    assert used == {"verify", "barriers"}


def test_the_architecture_page_gives_every_trusted_file_and_about_its_size():
    listed = dict(re.findall(r"^\| `(safety/[\w/]+\.py)` \| (\d+) \|", ARCHITECTURE, re.MULTILINE))
    for path in TRUSTED:
        lines = len(path.read_text("utf-8").splitlines())
        assert int(listed[str(path.relative_to(PACKAGE))]) == pytest.approx(lines, abs=15)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_is_small_says_its_job_and_is_on_the_architecture_page(folder):
    assert len(list(folder.glob("*.py"))) <= 15
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert f"| `{folder.relative_to(PACKAGE)}/` |" in ARCHITECTURE


def test_every_file_and_function_that_the_architecture_page_names_exists():
    named = re.findall(r"`(\w+/[\w/]+\.py)(?::([\w.]+))?`", ARCHITECTURE)
    assert len(named) > 20
    for file, name in named:
        source = ((PACKAGE.parent if file.startswith("test/") else PACKAGE) / file).read_text(
            "utf-8"
        )
        assert all(re.search(rf"(def|class) {part}\b", source) for part in name.split(".") if part)


def test_the_tests_mirror_the_package():
    mirrors = {path.parent.relative_to(TESTS) for path in TESTS.glob("*/**/test_*.py")}
    assert {str(m) for m in mirrors if not (PACKAGE / m).is_dir()} <= {
        "acceptance",
        "launch",
        "release",
    }
    assert {folder.name for folder in FOLDERS if folder.parent == PACKAGE} <= {
        m.parts[0] for m in mirrors
    }


@pytest.mark.parametrize("library", HOMES)
def test_a_heavy_library_is_imported_in_its_home_alone(library):
    users = [path for path in SOURCES if any(name[0] == library for name in imports_of(path))]
    assert {part_of(path) for path in users} == {HOMES[library]}
    assert "torch" not in library or len(users) == 1


def test_message_packages_are_imported_by_the_nodes_alone():
    users = {
        part_of(path)
        for path in SOURCES
        for name in imports_of(path)
        if name[0].endswith(("_msgs", "_srvs", "_interfaces")) or name[:2] == [PACKAGE.name, "msg"]
    }
    assert users == {"nodes"}


def test_filtering_loads_neither_torch_nor_matplotlib_nor_ros():
    script = (
        "import sys\n"
        "from safe_cbf_ros.config import load_config, shipped_config\n"
        "from safe_cbf_ros.guard.guard import Guard\n"
        "guard = Guard(load_config(shipped_config('pendulum')))\n"
        "guard.on_state(0.0, [1.3, 0.0]); guard.on_nominal(0.0, [0.0]); guard.step(0.0)\n"
        "print(guard.solves, guard.failures, *{'torch', 'matplotlib', 'rclpy'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=PACKAGE.parent, capture_output=True, text=True
    )
    assert result.stdout.split() == ["1", "0"], result.stderr
