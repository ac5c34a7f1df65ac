"""Compare the T60, C50 and SNR that `enhance` reports with the truth, in known rooms and noise.

    .venv/bin/python local/check_findings.py DATA

DATA holds librispeech/, an4/, rooms/, halls/ and noise/. Nothing was tuned on these speakers and
positions, or on the halls.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

import k2remos

RIR_FOLDERS = [f"rooms/{name}/test" for name in ("meeting", "office", "lab", "lecture")] + ["halls"]
UTTERANCES = 10


def report(speech: object, folder: Path) -> dict[str, np.ndarray]:
    k2remos.enhance(speech, out=folder)
    with (folder / "report.tsv").open() as table:
        rows = list(csv.DictReader(table, dialect="excel-tab"))
    return {key: np.array([float(row[key] or "nan") for row in rows]) for key in list(rows[0])[1:]}


def spread(values: np.ndarray, digits: int = 1) -> str:
    """Format the median, with the 10th and 90th percentiles."""
    middle, low, high = np.nanquantile(values, [0.5, 0.1, 0.9])
    return f"{middle:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def check(data: Path, speech: list, folder: Path) -> None:
    print(f"as it is: {report(speech, folder)['dry_share'].mean():.0%} passes as dry")
    some = speech[:: len(speech) // UTTERANCES][:UTTERANCES]
    for rirs in RIR_FOLDERS:
        known = k2remos.info(data / rirs)
        far = k2remos.simulate(some, rirs=data / rirs, microphones=1)
        which = [known["ids"].index(cut.rir) for cut in far]
        t60, d50 = (np.array(known[name])[which] for name in ("T60", "D50"))
        c50, found = 10 * np.log10(d50 / (1 - d50)), report(far, folder)
        print(
            f"{rirs}: T60 {np.median(t60):.2f}, found {spread(found['t60_s'], 2)};",
            f"C50 {np.median(c50):.1f}, found {spread(found['c50_db'])};",
            f"{found['dry_share'].mean():.0%} passes as dry",
        )
    for snr in 20, 10, 0:
        scene = {"rirs": data / "rooms/lecture/test", "noise": data / "noise", "snr": snr}
        found = report(k2remos.simulate(some, microphones=1, **scene), folder)
        print(
            f"lecture at {snr} dB: SNR {spread(found['snr_db'])}, T60 {spread(found['t60_s'], 2)}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    home = parser.parse_args().data
    for corpus in "librispeech/test", "an4/wav/an4test_clstk":
        print(corpus)
        with tempfile.TemporaryDirectory() as temporary:
            check(home, list(k2remos.read_data(home / corpus)), Path(temporary))
