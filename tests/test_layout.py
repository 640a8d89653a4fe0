"""What import-linter does not check of the layout."""

import ast
import re
import subprocess
import sys
from collections import defaultdict

import pytest

from stratopt.cli import app

from .conftest import ROOT

SOURCES = sorted((ROOT / "stratopt").rglob("*.py"))
KERNELS = sorted((ROOT / "kernels").rglob("*.py"))
SCRIPTS = [path for name in ("tests", "benchmarks", "docs") for path in (ROOT / name).rglob("*.py")]


def nodes_in(paths):
    for path in paths:
        name = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield name, node


def private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_package_uses_another_s_private_name():
    nodes = [(path.parts[1], path.name, node) for path, node in nodes_in(SOURCES)]
    owners = {}
    for package, _, node in nodes:
        target = getattr(node, "target", node)
        is_stored = isinstance(getattr(target, "ctx", None), ast.Store)
        if isinstance(node, ast.FunctionDef | ast.ClassDef) or is_stored:
            name = next(
                getattr(target, k) for k in ("name", "id", "attr", "lineno") if hasattr(target, k)
            )
            owners.setdefault(name, set()).add(package)
    for package, file, node in nodes:
        if isinstance(node, ast.ImportFrom):
            assert not any(private(alias.name) for alias in node.names), file
        elif isinstance(node, ast.Attribute) and private(node.attr):
            assert package in owners.get(node.attr, {package}), (file, node.attr)
        elif isinstance(node, ast.Name):
            assert node.id != "locals", file


def test_no_class_name_means_two_things():
    homes = defaultdict(list)
    for path, node in nodes_in(SOURCES + KERNELS):
        if isinstance(node, ast.ClassDef):
            homes[node.name.lstrip("_")].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_nothing_is_named_own():
    """The word says nothing of what a variable holds."""
    found = []
    for path, node in nodes_in(SOURCES + KERNELS + SCRIPTS):
        for field in ("id", "arg", "attr", "name"):
            name = getattr(node, field, None) or ""
            if "own" in name.lower().split("_") and not name.startswith("test_"):
                found.append(f"{path}:{node.lineno}")
    assert found == []


def test_the_contributing_guide_names_every_package_and_only_real_files():
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    for package in (ROOT / "stratopt").glob("*/__init__.py"):
        assert f"`{package.parent.name}/`" in guide
    for name in re.findall(r"`([\w/]+\.(?:pyi?|json))`", guide):
        bases = ROOT, ROOT / "stratopt", ROOT / "kernels/stratopt_kernels"
        assert any((base / name).exists() for base in bases), name


@pytest.mark.parametrize("verb", [command.callback.__name__ for command in app.registered_commands])
def test_help_has_an_example_and_no_type_names(run, verb):
    page = run(verb, "--help").stdout
    assert page.index(f"  stratopt {verb} ") < page.index("Usual options:")
    assert not re.search(r"<(bool|str|int|float|list)", page)


ON_ARRAYS = """
import sys
import numpy as np
import stratopt as so

sizes = np.arange(1, 200) ** 2
for values in (sizes, sizes / 3, sizes.astype("float32"), sizes.tolist()):
    so.stratify(values, strata=3, n=30, take_all_above=38_000).assign(values)
so.compare(sizes, strata=3, n=30, methods=["geometric"])
so.frontier(sizes, strata=2, n=[20, 30])
so.plan_audit(sizes, tolerable="10%", strata=2)
so.allocate_sizes([50, 60], [1, 2], n=10)
print([name for name in sys.modules if name.startswith("stratopt.files")])
"""


def test_a_call_on_an_array_loads_nothing_of_files():
    assert subprocess.check_output([sys.executable, "-c", ON_ARRAYS], text=True) == "[]\n"
