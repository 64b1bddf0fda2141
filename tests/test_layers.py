"""Each layer imports only those before it."""

import ast
from pathlib import Path

import pytest

import pymc_gpdesign

LAYERS = ["posterior", "trial", "simulation", "sizing", "presentation", "workflow"]


def imports(layer):
    for path in (Path(pymc_gpdesign.__file__).parent / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_knows_only_earlier_layers(layer):
    modules = list(imports(layer))
    own = {parts[1] for parts in modules if parts[0] == "pymc_gpdesign"}
    assert layer in own
    assert own.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])
    forbidden = {"posterior": set(), "trial": {"pytensor", "nutpie"}}.get(
        layer, {"pymc", "pytensor", "nutpie"}
    )
    assert forbidden.isdisjoint(parts[0] for parts in modules)
