"""The memory that a container or a scheduler leaves."""

import pytest

from pymc_gpdesign.simulation.preflight_checks import memory

pytestmark = pytest.mark.quick
LAYOUTS = {
    "0::/job/step": {
        "job/memory.max": "5000",
        "job/memory.current": "3000",
        "job/memory.stat": "anon 2500\ninactive_file 500",
        "job/step/memory.max": "max",
    },
    "3:cpu:/\n2:memory:/hidden/by/the/container": {
        "memory/memory.limit_in_bytes": "5000",
        "memory/memory.usage_in_bytes": "3000",
        "memory/memory.stat": "total_inactive_file 500",
    },
}


@pytest.mark.parametrize("cgroups", LAYOUTS, ids=["version 2", "version 1"])
def test_what_is_in_use_counts_against_a_groups_limit(cgroups, tmp_path, monkeypatch):
    for name, content in (LAYOUTS[cgroups] | {"cgroups": cgroups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "PROCESS_CGROUPS", tmp_path / "cgroups")
    assert memory.free_memory() == 2500
