"""The manual's snippets, the notebooks and the paper's scripts run, at a small size."""

import functools
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import pymc_gpdesign as gpd

import median
import orvac
import run_notebooks
import survival_designs
from marks import extended

# Small runs are rightly warned about.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
# Each notebook starts a kernel and compiles its own models. The others' calls are all in the
# manual.
NOTEBOOKS = [run_notebooks.NOTEBOOKS[-1], *map(extended, run_notebooks.NOTEBOOKS[:-1])]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def recipes():
    """Searches with crossed effects are slow, and other tests fit the same models."""
    titles = re.findall(r"^## (.*)", RECIPES.read_text("utf-8"), re.M)
    return [
        (extended if title.startswith("Subjects by items") else pytest.param)(code, id=title)
        for title, code in zip(titles, snippets(RECIPES)[1:], strict=True)
    ]


@pytest.fixture(autouse=True)
def _small_runs(monkeypatch, tmp_path):
    def shrunk(function, *arguments, **options):
        small = {"reps": 500, "predictive_draws": 10}
        names = inspect.signature(function).parameters
        return function(*arguments, **options | {k: v for k, v in small.items() if k in names})

    for name in ("simulate", "calibrate", "find_sample_size", "optimize_design", "operating_grid"):
        monkeypatch.setattr(gpd, name, functools.partial(shrunk, getattr(gpd, name)))
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run(page, chosen):
    """In a namespace of their own. Whatever they search for or simulate must be sound."""
    namespace = {"__name__": "__main__"}
    for snippet in chosen:
        exec(compile(snippet, page.name, "exec"), namespace)
    for value in namespace.values():
        if isinstance(value, gpd.SampleSize):
            assert value.confirmed["power"] > 0.7
        elif isinstance(value, xr.Dataset) and "failed" in value:
            assert not value["failed"].any()
    return namespace


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page) and page != RECIPES],
    ids=lambda page: page.stem,
)
def test_a_pages_snippets_run_on_their_own(page):
    assert run(page, snippets(page))["gpd"] is gpd


@pytest.mark.slow
@pytest.mark.parametrize("recipe", recipes())
def test_a_recipe_ends_in_a_result(recipe):
    result = run(RECIPES, [snippets(RECIPES)[0], recipe])["result"]
    assert f"Recommended n = {result.n}" in result.summary()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert page.stem == "README" or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in gpd.__all__ + gpd.survival.__all__ if f"`{name}`" not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_without_noise(path):
    notebook = run_notebooks.executed(path, "REPS, DRAWS = 400, 20")
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        bars = [output for output in outputs if "━" in output.get("data", {}).get("text/plain", "")]
        assert len(bars) <= 1
        errors = "".join(output["text"] for output in outputs if output.get("name") == "stderr")
        own = r"trials, up to|Posteriors by|^\w.*\.\.\.$|DesignWarning|^  \w.*gpd\.|font cache"
        assert [line for line in errors.splitlines() if not re.search(own, line)] == []
    assert any(
        "image/png" in o.get("data", {}) for cell in notebook.cells for o in cell.get("outputs", [])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments", "figure"),
    [
        (median, "--reps 200", "median.png"),
        (survival_designs, "--reps 40 --draws 20", "survival_designs.png"),
        extended(orvac, "--reps 100 --draws 10", "orvac_breslow.png"),
    ],
    ids=["median", "survival_designs", "orvac"],
)
def test_a_script_draws_the_papers_figure(script, arguments, figure):
    script.main([*arguments.split(), "--check"])
    assert plt.imread(Path("output") / figure).std() > 0.05
