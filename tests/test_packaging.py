import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
CONFIG = """
systems: [{name: tiny, features: mfcc39, test: clean}]
train_utterances: 20
test_utterances: 3
"""


def test_a_wheel_built_from_the_sdist_runs_the_recipe_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    unwanted = shutil.ignore_patterns(".*", "exp", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, symlinks=True, ignore=unwanted)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, cwd=tmp_path)
    shutil.rmtree(source)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        wheel.extractall(site)
    assert (site / "k2remos/py.typed").exists()
    configs = [{*os.listdir(folder / "k2remos/recipe/conf")} for folder in (site, ROOT)]  # noqa: PTH208
    assert configs[0] == configs[1]
    metadata = next(site.glob("*.dist-info/METADATA")).read_text()
    assert "Requires-Dist: torch" not in metadata and "Requires-Dist: k2\n" not in metadata

    (tmp_path / "tiny.yaml").write_text(CONFIG)
    script = "import k2remos.cli.main as cli; print(cli.__file__); cli.main()"
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "recipe", "--config", "tiny.yaml", "--nj", "1"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        text=True,
    )
    assert printed.startswith(str(site))
    assert (tmp_path / "exp/demo/results.tsv").read_text().splitlines()[1].startswith("tiny\t")
