"""Every public function and class has an example in its docstring, and the examples run."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import pymc_gpdesign as gpd

PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in (("", gpd), ("survival.", gpd.survival))
    for name in module.__all__
    if callable(getattr(module, name))
}
# Methods and properties, inherited ones included.
METHODS = {
    f"{class_name}.{name}": member
    for class_name, public_class in PUBLIC.items()
    if inspect.isclass(public_class)
    for name, member in inspect.getmembers(public_class)
    if not name.startswith("_") and (inspect.isroutine(member) or hasattr(member, "__get__"))
}
DOCSTRINGS = {
    name: inspect.cleandoc(item.__doc__ or "") for name, item in (PUBLIC | METHODS).items()
}


def run_examples(name, docstring, namespace):
    """Run a docstring's examples in a copy of the namespace, and return that copy."""
    examples = doctest.DocTestParser().get_doctest(docstring, namespace, name, None, None)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    outcome = runner.run(examples, out=report.append, clear_globs=False)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(report)
    return examples.globs


@pytest.fixture(scope="module")
def package_namespace():
    """The names that the example in the package's docstring defines."""
    return run_examples("pymc_gpdesign", gpd.__doc__, {"__name__": "__main__"})


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_an_example_runs(name, package_namespace, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    run_examples(name, DOCSTRINGS[name], package_namespace)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>>" in DOCSTRINGS[name].partition("\nExamples\n--------\n")[2]
