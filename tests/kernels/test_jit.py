import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import k2remos
from k2remos.kernels import jit
from k2remos.kernels.jit import cache_key


def test_no_compiled_function_calls_a_kernel():
    root, checked = Path(k2remos.__file__).parent, 0
    for path in root.rglob("*.py"):
        if "kernels.jit import" in path.read_text():
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            names = vars(importlib.import_module(name))
            compiled = {key: f for key, f in names.items() if isinstance(f, Dispatcher)}
            kernels = {key for key, f in compiled.items() if not f.targetoptions.get("forceinline")}
            for key, function in compiled.items():
                assert not kernels & set(function.py_func.__code__.co_names), f"{name}.{key}"
                checked += 1
    assert checked > 50


def test_kernels_run_for_a_user_without_a_home(tmp_path):
    script = (
        "import pwd, numpy; pwd.getpwuid = {}.__getitem__;"
        "from k2remos.kernels.products import Projection;"
        "print(Projection(numpy.ones((1, 2)))(numpy.ones((1, 2))).item())"
    )
    bare = {k: v for k, v in os.environ.items() if k != "HOME" and "CACHE" not in k}
    done = subprocess.run(
        [sys.executable, "-c", script], env=bare, cwd=tmp_path, capture_output=True
    )
    assert done.stdout == b"2.0\n", done.stderr
    assert b"there is no home folder" in done.stderr
    assert not list(tmp_path.iterdir())


def test_only_the_run_that_compiles_says_so(tmp_path):
    script = (
        "import logging, numpy; logging.basicConfig(level='INFO');"
        "from k2remos.kernels.products import Projection;"
        "Projection(numpy.ones((1, 2)))(numpy.ones((1, 2)))"
    )
    own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = (
        subprocess.run([sys.executable, "-c", script], env=own, capture_output=True) for _ in "ab"
    )
    assert [(run.returncode, run.stderr.count(b"Compiling")) for run in runs] == [(0, 1), (0, 0)]


@pytest.mark.parametrize("blocked", ["k2remos", "k2remos/*/*"], ids=["folder", "subfolder"])
def test_an_unwritable_cache_runs_no_stale_kernel_and_is_named(blocked, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import logging, sys\n"
        "from k2remos.kernels.jit import kernel\n"
        "logging.basicConfig(level='INFO')\n"
        "CONSTANT = int(sys.argv[1])\n"
        "first = kernel(lambda: CONSTANT)\n"
        "second = kernel(lambda: -CONSTANT)\n"
        "print(first(), second())\n"
    )
    cache, package = tmp_path / "cache", Path(k2remos.__file__).parents[1]
    own = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(package)}

    def run(constant):
        command = [sys.executable, script, constant]
        return subprocess.run(command, env=own, capture_output=True, text=True, check=True)

    run("1")
    (folder,) = cache.glob(blocked)
    shutil.rmtree(folder)
    folder.touch()  # A file in the folder's way stops even root, which mode bits don't.
    runs = run("2"), run("3")
    assert [done.stdout for done in runs] == ["2 -2\n", "3 -3\n"]
    for done in runs:
        (notice,) = done.stderr.splitlines()
        assert notice.startswith("WARNING") and str(cache) in notice and "NUMBA_CACHE_DIR" in notice


@pytest.mark.parametrize(
    ("edited", "changes"), [("kernel", True), ("sizes", True), ("base", True), ("user", False)]
)
def test_the_cache_key_covers_each_constant_that_a_kernel_can_reach(edited, changes, tmp_path):
    files = {
        "kernel": "from k2remos.kernels.jit import kernel\nfrom k2remos.a import (\n    sizes,\n)",
        "sizes": "from k2remos.a.base import WIDTH",
        "base": "WIDTH = 16",
        "user": "from k2remos.a.kernel import run",
    }
    (folder := tmp_path / "k2remos/a").mkdir(parents=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(f'"""A module."""\n{text}\n')
    before = cache_key.__wrapped__(folder.parent)
    with (folder / f"{edited}.py").open("a") as file:
        file.write("MORE = 1\n")
    assert (cache_key.__wrapped__(folder.parent) != before) == changes


@pytest.mark.parametrize("query", ["get_host_cpu_name", "get_host_cpu_features"])
def test_the_cache_key_differs_between_processors(query, monkeypatch):
    ours = cache_key.__wrapped__()
    monkeypatch.setattr(jit.llvm if query.endswith("name") else jit, query, lambda: "another")
    assert cache_key.__wrapped__() != ours
