import os

import pytest

from napari_tv.core import cgroups
from napari_tv.core.memory import available_bytes, require_memory
from napari_tv.core.threads import THREADS_VARIABLE, thread_count

MB = 10**6
V2 = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"


def v1(top):
    return "\n".join(
        f"31 23 0:27 {top} /sys/fs/cgroup/{name} rw - cgroup cgroup rw,{name}"
        for name in ("cpuset", "memory", "cpu,cpuacct")
    )


#: name: (/proc/self/cgroup, mountinfo, files). Each leaves 60 MB and allows 2.5 cores.
TREES = {
    "v2 container": (
        "0::/",
        V2,
        {"memory.max": 100 * MB, "memory.current": 40 * MB, "cpu.max": "250000 100000"},
    ),
    "v2 job, limited above its own group": (
        "0::/slurm/job/step",
        V2,
        {
            "slurm/job/step/memory.max": "max",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/job/memory.max": 100 * MB,
            "slurm/job/memory.current": 90 * MB,
            "slurm/job/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
            "slurm/job/cpu.max": "125000 50000",
            "slurm/memory.max": 900 * MB,
            "slurm/other/memory.max": MB,
        },
    ),
    "v1 job": (
        "5:cpuset:/other\n4:memory:/job/step\n3:cpu,cpuacct:/job/step\n0::/",
        v1("/"),
        {
            "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
            "memory/job/memory.limit_in_bytes": 100 * MB,
            "memory/job/memory.usage_in_bytes": 70 * MB,
            "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
            "memory/other/memory.limit_in_bytes": MB,
            "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 250000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        },
    ),
    "v1 container that sees only its own group": (
        "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        v1("/docker/abc"),
        {
            "memory/memory.limit_in_bytes": 100 * MB,
            "memory/memory.usage_in_bytes": 40 * MB,
            "cpu,cpuacct/cpu.cfs_quota_us": 250000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.delenv(THREADS_VARIABLE, raising=False)
    return tmp_path


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limits_hold(name, root):
    groups, mounts, limits = TREES[name]
    files = {f"sys/fs/cgroup/{path}": value for path, value in limits.items()}
    for path, value in (
        files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    ).items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{value}\n")
    assert cgroups.memory_room(own_bytes=MB) == 60 * MB
    assert cgroups.memory_room(own_bytes=70 * MB) == 30 * MB
    assert thread_count() == 3
    with pytest.raises(MemoryError, match="Crop"):
        require_memory(61 * MB, "Crop it.")


def test_without_control_groups_nothing_is_limited(root):
    assert available_bytes() > 100 * MB
    assert thread_count() == 8
