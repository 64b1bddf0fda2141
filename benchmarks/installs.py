"""Install from a wheel and from a git URL, outside the checkout, and run the README's example."""

import re
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
CHECKS = """
import pathlib, sys
assert pathlib.Path(gpd.__file__).is_relative_to(sys.prefix)
assert pathlib.Path(gpd.__file__).with_name("py.typed").exists()
assert gpd.load("design.nc").summary() == result.summary()
gpd.plot_power(result).savefig("power.png")
assert all(pathlib.Path(name).stat().st_size > 10_000 for name in ("power.png", "design.html"))
print("ok: Python", sys.version.split()[0], "and PyMC", pm.__version__)
"""

with tempfile.TemporaryDirectory() as folder:
    work = Path(folder).resolve()
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", work, ROOT], check=True
    )
    [wheel] = work.glob("*.whl")
    assert "pymc_gpdesign/py.typed" in zipfile.ZipFile(wheel).namelist()
    for name, source in {"wheel": wheel, "git": f"git+{ROOT.as_uri()}"}.items():
        venv.create(work / name, with_pip=True, symlinks=True)
        python = work / name / "bin" / "python"
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-compile", source], check=True)
        print(f"From the {name}:", flush=True)
        subprocess.run([python, "-c", EXAMPLE + CHECKS], check=True, cwd=work / name)
