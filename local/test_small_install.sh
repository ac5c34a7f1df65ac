#!/usr/bin/env bash
# Makes docs/install.md's small install in a new virtual environment, and uses it.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir source # pip builds in the tree that it is given.
cp -r "$root"/{k2remos,pyproject.toml,README.md,LICENSE} source
"${PYTHON:-python3}" -m venv venv
unset PYTHONPATH
export PATH="$PWD/venv/bin:$PATH"
pip install --quiet -r "$root/local/requirements-enhance.txt"
pip install --quiet --no-deps ./source

mkdir far
python - <<'END'
import importlib.util
import numpy as np, scipy.signal, soundfile

assert not any(map(importlib.util.find_spec, ["torch", "lhotse"]))
random, time = np.random.default_rng(0), np.arange(48000) / 16000
bursts = scipy.signal.sawtooth(2 * np.pi * 140 * time) * (time % 0.5 < 0.2)
far = scipy.signal.fftconvolve(bursts, random.normal(size=8000) * np.exp(-10 * time[:8000]))
for name in "ab":
    soundfile.write(f"far/{name}.wav", far[:48000] / abs(far).max() / 2, 16000)
END
k2remos enhance far/a.wav --out dry.wav
k2remos enhance - --out - <far/a.wav | cmp - dry.wav
cat far/a.wav | k2remos enhance - --live --out - >live.wav
test "$(wc -c <live.wav)" -eq "$(wc -c <dry.wav)"
k2remos enhance far --out dry --nj 2
cmp dry/audio/b.wav dry.wav
k2remos enhance far/a.wav --out dry.m4a
k2remos enhance dry.m4a --out again.ogg
if k2remos train dry --out model.npz 2>said; then exit 1; fi
grep "full install" said
echo "The small install works, in $(du -sm venv | cut -f1) MB."
