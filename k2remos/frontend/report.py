"""Formats the front end's findings: as a log line, a row of report.tsv, or facts for `info`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from k2remos.enhancement.config import SNR_RANGE

if TYPE_CHECKING:  # Importing `findings` would load numba.
    from k2remos.enhancement.findings import Findings

COLUMNS = "id", "seconds", "t60_s", "c50_db", "snr_db", "removed_db", "dry_share"


def facts(found: Findings) -> dict[str, float | None]:
    """The findings by name, rounded, in the order of `COLUMNS`."""
    measures = {
        "estimated T60": (found.t60, 2),
        "estimated C50": (found.c50, 1),
        "estimated SNR": (found.snr, 1),
        "removed": (found.removed, 1),
        "dry share": (found.dry_share, 2),
    }
    return {
        name: None if value is None else round(value, digits) + 0.0  # Never -0.0.
        for name, (value, digits) in measures.items()
    }


def row(name: str, seconds: float, found: Findings) -> tuple[str | float | None, ...]:
    return name, round(seconds, 2), *facts(found).values()


def sentence(found: Findings) -> str:
    """The findings in one line of text, for the log."""
    if found.snr is None:
        return f"{'too short to show a room' if found.frames else 'silent'}, and left as it is"
    bound = dict(zip(SNR_RANGE, ("under ", "over "), strict=True)).get(round(found.snr), "")
    noise = f"SNR {bound}{round(found.snr)} dB"
    if not found.deconvolved_frames:
        return f"already dry, {noise}; left as it is"
    room = "T60 unknown" if found.t60 is None else f"T60 {found.t60:.1f} s, C50 {found.c50:.0f} dB"
    dry = f", and {found.dry_share:.0%} was already dry" * bool(found.dry_frames)
    return f"{room}, {noise}; {round(found.removed, 1) + 0.0} dB removed{dry}"
