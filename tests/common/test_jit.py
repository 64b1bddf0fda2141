"""numba's cache never serves old code, and is not needed."""

import ast
import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_gpdesign
from pymc_gpdesign.common.jit import compiled_sources
from pymc_gpdesign.internals.of_numba import Compiled

ROOT = Path(pymc_gpdesign.__file__).parent
CALLEE = "from pymc_gpdesign.common.jit import compiled\n@compiled\ndef inner():\n    return {}\n"
CALLER = """from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.callee import inner
@compiled
def outer():
    return inner()
print(outer(), sum(outer.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    """The package's own decorator, with two small files that use it."""
    folder = tmp_path / "pymc_gpdesign"
    (folder / "common").mkdir(parents=True)
    (folder / "internals").mkdir()
    for file in ("common/jit.py", "internals/of_numba.py"):
        shutil.copy(ROOT / file, folder / file)
    (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def run(package, **environment):
    command = [sys.executable, "-B", "-c", "import pymc_gpdesign.caller"]
    return subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True
    )


def test_a_change_in_a_callees_file_reaches_its_cached_caller(package):
    assert [run(package).stdout for _ in range(2)] == ["1 0\n", "1 1\n"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run(package).stdout == "2 0\n"


def test_no_cache_folder_is_needed(package):
    blocked = package / "__pycache__"  # a file in its place stops even root
    blocked.touch()
    done = run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout == "1 0\n"
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.quick
def test_compiled_code_reads_constants_only_from_files_that_the_digest_covers():
    covered, imported = compiled_sources(), []
    for path, source in covered.items():
        name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        module = vars(importlib.import_module(name))
        functions = [v.py_func for v in module.values() if isinstance(v, Compiled)]
        read = {k for f in functions if f.__module__ == name for k in f.__code__.co_names}
        imported += [
            (ROOT.parent.joinpath(*node.module.split(".")).with_suffix(".py"), alias.name)
            for node in ast.parse(source).body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymc_gpdesign")
            for alias in node.names
            if alias.name in read and not callable(module[alias.name])
        ]
    assert imported
    assert [(path, name) for path, name in imported if path not in covered] == []
