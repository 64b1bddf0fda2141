"""The tree is as docs/architecture.md describes it."""

import ast
import functools
import itertools
from pathlib import Path

import pytest

import pymc_gpdesign

pytestmark = pytest.mark.quick

ROOT = Path(pymc_gpdesign.__file__).parent
LAYERS = [
    "internals",
    "common",
    "posterior",
    "trial",
    "simulation",
    "sizing",
    "emulation",
    "presentation",
    "workflow",
]
FOLDERS = {
    "posterior": ["model", "compiler", "cox", "methods", "features"],
    "trial": [
        *("inputs", "hazards", "protocol", "rules", "decisions", "design", "subjects"),
        *("observers", "timeline", "scenarios", "prediction", "analysis", "real_data"),
    ],
}
LIBRARIES = {"pymc", "pytensor", "nutpie", "numba", "llvmlite"}
DOCUMENTED_MODULES = {
    "numba",
    "numba.extending",
    "pymc",
    "pymc.exceptions",
    "pytensor",
    "pytensor.compile",
    "pytensor.compile.mode",
    "pytensor.gradient",
    "pytensor.graph",
    "pytensor.graph.rewriting.basic",
    "pytensor.graph.traversal",
    "pytensor.scalar",
    "pytensor.tensor",
    "pytensor.tensor.elemwise",
    "pytensor.tensor.math",
    "pytensor.tensor.shape",
}
# Those that no underscore gives away.
UNDOCUMENTED_ATTRIBUTES = {
    *("vm", "jit_fn", "container", "overloads", "fndesc", "call_conv", "core", "link"),
    *("logp_func", "expand_func", "get_arrow_trace", "step_adapt", "sampling_state"),
}


@functools.cache
def nodes_in(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def nodes(folder):
    for path in (ROOT / folder).rglob("*.py"):
        yield from itertools.product([path.relative_to(ROOT)], nodes_in(path))


def imports(folder):
    for path, node in nodes(folder):
        if isinstance(node, ast.Import):
            yield from ((path, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield path, node.module.split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_knows_only_earlier_layers(layer):
    modules = [parts for _, parts in imports(layer)]
    own = {parts[1] for parts in modules if parts[0] == "pymc_gpdesign" and parts[1:]}
    assert layer in own or layer == "internals"
    assert "internals" not in own or layer in ("internals", "common", "posterior")
    assert own.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])
    by_layer = {
        "internals": LIBRARIES,
        "common": {"numba"},
        "posterior": LIBRARIES,
        "trial": {"pymc"},
    }
    allowed = by_layer.get(layer, set())
    assert (LIBRARIES - allowed).isdisjoint(parts[0] for parts in modules)


@pytest.mark.parametrize(("layer", "order"), FOLDERS.items())
def test_a_layers_folders_are_used_in_order_and_by_their_own_names(layer, order):
    crossings = [
        (path, parts)
        for path, parts in imports("")
        if parts[:2] == ["pymc_gpdesign", layer] and list(path.parts[:2]) != parts[1:3]
    ]
    assert crossings
    for path, parts in crossings:
        if path.parts[0] == layer:
            assert order.index(parts[2]) < order.index(path.parts[1]), path
        assert len(parts) == 3, path


def test_the_libraries_private_names_stay_in_one_folder():
    defined = {node.name for _, node in nodes("") if isinstance(node, ast.FunctionDef)}
    defined |= {
        n.id for _, n in nodes("") if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    defined |= {"_getframe", "_max_workers", "_asdict", "_replace"}  # Python's
    private = [
        (path, ".".join(parts))
        for path, parts in imports("")
        if parts[0] in LIBRARIES and ".".join(parts) not in DOCUMENTED_MODULES
    ]
    for path, node in nodes(""):
        name = None
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
            name = node.attr
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr"):
            name = getattr(node.args[1], "value", None)
        underscored = isinstance(name, str) and name[:1] == "_" and name[:2] != "__"
        if name in UNDOCUMENTED_ATTRIBUTES or (underscored and name not in defined):
            private.append((path, name))
    assert private
    assert [found for found in private if found[0].parts[0] != "internals"] == []


def test_the_architecture_page_and_the_tests_follow_the_folders():
    tests = Path(__file__).parent
    page = (tests.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("*/**/__init__.py")}
    assert [folder for folder in folders if f"{folder.name}/" not in page] == []
    assert {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")} <= folders
