"""No fault of the kernel cache's disk stops a kernel from running. A tiny kernel stands for the real ones."""

import os
import subprocess
import sys

import pytest
from machines import in_own_mounts

pytestmark = pytest.mark.slow

KERNEL = """
import os, subprocess, sys
from pathlib import Path
from screener.jit import compiled, compiling

def successor(x):
    return x + 1

def call(x):
    kernel = compiled(successor)
    with compiling():
        print(kernel(x), sum(kernel.stats.cache_hits.values()))

def shell(command):
    subprocess.run(command, shell=True, cwd=os.environ["NUMBA_CACHE_DIR"], stderr=subprocess.DEVNULL)
"""


def printed(tmp_path, size, steps):
    """Take these steps with the cache on a disk of this size. Return each call's result, and whether it was cached."""
    (tmp_path / "disk").mkdir()
    (tmp_path / "kernel.py").write_text(KERNEL + steps)
    launcher = in_own_mounts(f'mount -t tmpfs -o size={size} none "$1"', tmp_path / "disk")
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "disk"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    command = [*launcher, sys.executable, tmp_path / "kernel.py"]
    return subprocess.check_output(command, env=os.environ | variables, text=True).splitlines()


def test_a_nearly_full_disk_is_passed_over_for_the_next_place(tmp_path):
    assert printed(tmp_path, "8k", "call(1); call(1)") == ["2 0", "2 1"]
    assert any((tmp_path / "home").rglob("*.nbc"))


def test_a_cache_that_fails_later_is_only_a_miss(tmp_path):
    steps = """
call(1); call(1)
shell("for index in */*/*.nbi; do echo damaged > $index; done")
call(1); call(1)
shell("rm */*/*.nbi; cat /dev/zero > filler; truncate -s -4096 filler")  # room for an index, but not for code
call(0.5); call(0.5)
shell("rm -r *; mount -o remount,ro .")
call(1)
"""
    assert printed(tmp_path, "40m", steps) == ["2 0", "2 1", "2 0", "2 1", "1.5 0", "1.5 0", "2 0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_group_that_another_is_compiling_is_left_to_it_and_other_groups_are_free(tmp_path):
    steps = """
with compiling("first") as has_turn:
    print(has_turn)
    for group in ("first", "first", "second"):
        with compiling(group, wait=False) as has_turn:
            print(has_turn)
with compiling("first", wait=False) as has_turn:
    print(has_turn)
"""
    assert printed(tmp_path, "40m", steps) == ["True", "False", "False", "True", "True"]
