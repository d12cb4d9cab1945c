"""The shape of the code: layers in order, no import cycle, and no two classes of one name.

Every import counts, also one inside a function or under TYPE_CHECKING.
"""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("engine", "sample_networks", "app")
LAYERS = (  # each may import only those on earlier lines
    ("engine",),
    ("sample_networks",),
    ("app.workspace",),
    ("app.streets",),
    ("app.presentation",),
    ("app.exports", "app.jobs"),
    ("app.districts",),
    ("app.dashboard",),
    ("app.server",),
    ("app.cli",),
)
LOWEST_USER = {  # of a library, with its add-ons
    "dash": "app.dashboard",
    "flask": "app.dashboard",
    "plotly": "app.presentation",
    "waitress": "app.server",
}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def trees():
    return {path: ast.parse(path.read_bytes()) for top in PACKAGES for path in (ROOT / top).rglob("*.py")}


@pytest.fixture(scope="module")
def imports(trees):
    """By module, the modules that it imports."""
    found = {name_of(path): set() for path in trees}
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                found[name_of(path)] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name_of(path)] |= {name if name in found else node.module for name in named}
    return found


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def layer_of(module):
    """Its line in LAYERS and its package; None for what is in no layer."""
    places = ((line, one) for line, layer in enumerate(LAYERS) for one in layer if within(module, one))
    return next(places, None)


def assert_no_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(f"Import cycle: {' imports '.join(reversed(error.args[1]))}")


def test_no_modules_import_each_other(imports):
    assert_no_cycle(imports)


def test_no_packages_of_the_engine_import_each_other(imports):
    graph = defaultdict(set)
    for module, imported in imports.items():
        if module.startswith("engine."):
            own = module.split(".")[1]
            graph[own] |= {name.split(".")[1] for name in imported if name.startswith("engine.")} - {own}
    assert_no_cycle(graph)


def test_each_layer_imports_only_those_below_it(imports):
    assert [module for module in imports if not layer_of(module)] == ["app"], "give the rest a layer"
    wrong = []
    for module, imported in imports.items():
        own = layer_of(module) or (0, "app")
        for name in imported:
            other, top = layer_of(name), name.split(".")[0]
            upward = other and other != own and other[0] >= own[0]
            outside = top in ("tests", "benchmarks") or (name == "app" and not within(module, "app"))
            web = own < layer_of(LOWEST_USER.get(top.split("_")[0], "engine"))
            wrong += [f"{module} imports {name}"] if upward or outside or web else []
    assert wrong == []


def test_no_two_classes_share_a_name(trees):
    homes = defaultdict(list)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and node.name != "Settings":
                homes[node.name.lstrip("_")].append(name_of(path))
    assert {name: where for name, where in homes.items() if len(where) > 1} == {}


def test_every_typed_field_comes_from_text_field(trees):
    """A bare one sends its text from a timer, so that Enter or a click can act on the text before it."""
    typed = re.compile(r"dmc\.(\w*Input|Textarea|Autocomplete)|dcc\.(Input|Textarea)")
    makers = {
        name_of(path)
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and typed.fullmatch(ast.unparse(node.func))
    }
    assert makers == {"app.dashboard.components.fields"}
