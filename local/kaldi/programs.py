"""Find and run Kaldi's own programs."""

import os
import shutil
import subprocess
from pathlib import Path

INSTALLED = Path(__file__).parents[2] / ".kaldi/bin"
MISSING = "Kaldi's programs are not on PATH: local/setup_kaldi.sh installs them"


def search_path():
    """A PATH that has Kaldi's programs, or None."""
    path = os.pathsep.join([os.environ["PATH"], str(INSTALLED)])
    return path if shutil.which("gmm-latgen-faster", path=path) else None


def run(command, cwd=None, timeout=None):
    """Run a line of bash, and return what it printed."""
    if (path := search_path()) is None:
        raise SystemExit(MISSING)
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", command],
        cwd=cwd,
        env={**os.environ, "PATH": path, "LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    if done.returncode:
        raise RuntimeError(f"{command}\n{done.stderr[-3000:]}")
    return done.stdout


def write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))
