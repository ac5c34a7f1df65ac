#!/usr/bin/env bash
# Makes a virtual environment with k2remos and its test tools, unless it is up to date.
#   local/setup.sh           .venv: pinned packages with real k2, or else the plain kind
#   local/setup.sh --plain   .venv-plain: current torch and NumPy with transformers, and no k2
#   local/setup.sh --recipe  .venv without the test tools, unless it has them already
# PYTHON names the interpreter to use. Messages go to stderr.
set -euo pipefail
exec >&2
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=${PYTHON:-python3}
venv=.venv packages=(-e '.[test]') purpose=tests
case "${1:-}" in
  "") ;;
  --plain) venv=.venv-plain packages=(-e '.[test,transformers]') ;;
  --recipe) packages=(-e . pocketsphinx) purpose=recipe ;;
  *) echo "usage: local/setup.sh [--plain|--recipe]"; exit 2 ;;
esac

stamp="$PWD $(cat pyproject.toml local/requirements*.txt local/setup.sh | cksum)"
if command -v flock >/dev/null; then
  exec 9<local/setup.sh
  flock 9
fi
made=$(cat $venv/.stamp 2>/dev/null || true)
if [[ -x $venv/bin/k2remos && ($made == "$stamp tests" || $made == "$stamp $purpose") ]]; then
  exit 0
fi
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 10) and "k2remos needs Python 3.10 or newer")'

pip() { $venv/bin/python -m pip --quiet --disable-pip-version-check "$@"; }

# The pinned k2 was built for Python 3.11 on Linux x86-64, and links to a shared libpython.
pins_can_work() {
  "$python" -c 'import platform, sys, sysconfig
sys.exit((sys.version_info[:2], sys.platform, platform.machine()) != ((3, 11), "linux", "x86_64")
         or not sysconfig.get_config_var("Py_ENABLE_SHARED"))'
}

with_k2() {
  "$python" -m venv $venv &&
    pip install 'pip<=25.3' && # Later versions refuse k2's wheel.
    pip install -c local/requirements.txt graphviz "${packages[@]}" && # k2 imports graphviz.
    pip install --no-deps --require-hashes -r local/requirements-k2.txt &&
    mend_samplers &&
    $venv/bin/python -c 'import torch, k2'
}

# lhotse's samplers leave out an argument that torch 1.13 requires and never uses. It gets the
# default that it has in later versions of torch.
mend_samplers() {
  sed -i 's/\(def __init__(self, data_source: Optional\[Sized\]\))/\1 = None)/' \
    $venv/lib/python3.11/site-packages/torch/utils/data/sampler.py
}

plain() {
  "$python" -m venv --clear $venv
  pip install -r local/requirements-plain.txt "${packages[@]}"
}

echo "Setting up $venv. The first time, this takes a few minutes and up to 5 GB."
if [[ $venv == .venv-plain ]]; then
  plain
elif ! { pins_can_work && with_k2; }; then
  echo "The pinned k2 doesn't work here, so graphs will come from kaldifst. Results are the same."
  plain
fi
echo "$stamp $purpose" >$venv/.stamp
