"""A compiler that goes wrong is noticed."""

import subprocess
import sys

import numpy as np
import pytest

from pymc_gpdesign.posterior.compiler import derivatives, kernel

from models import normal_design, normal_mean, posterior


@pytest.mark.parametrize("part", ["log density", "gradient"])
def test_a_kernel_that_differs_from_pymc_is_refused(part, monkeypatch):
    def distorted(graph, values, shapes, outputs):
        at = int(part == "gradient")
        outputs[at] = 1.01 * outputs[at]
        return kernel.compile_kernel(graph, values, shapes, outputs)

    monkeypatch.setattr(derivatives, "compile_kernel", distorted)
    design = normal_design(normal_mean.__wrapped__())
    for _ in range(2):
        with pytest.raises(RuntimeError, match=f"compiled {part} is .* method='mcmc'"):
            posterior(design, {"y": np.ones(4)})


ESTIMATES = """
import sys
from models import normal_design, normal_mean, posterior
for mean in map(float, sys.argv[1:]):
    print(posterior(normal_design(normal_mean(mean, 0.25)), {"y": [0.0] * 16})["estimate"])
"""


@pytest.mark.slow
def test_kernels_cached_by_separate_processes_keep_their_own_code(child_environment, tmp_path):
    def run(*means):
        command = [sys.executable, "-c", ESTIMATES, *means]
        environment = child_environment | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        output = subprocess.check_output(command, env=environment)
        return [float(line) for line in output.split()]

    run("0.5"), run("3.0")
    assert run("0.5", "3.0") == pytest.approx([0.25, 1.5])
