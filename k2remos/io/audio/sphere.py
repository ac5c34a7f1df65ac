"""NIST SPHERE's header. libsndfile reads the plain codings, and FFmpeg those with shorten."""

import re

HEADER_BYTES = 1024


def is_shorten(head: bytes) -> bool:
    return head.startswith(b"NIST_1A") and b"embedded-shorten" in head


def is_mu_law(head: bytes) -> bool:
    return bool(re.search(rb"sample_coding -s\d+ (ulaw|mu-law)", head))


def claimed_samples(head: bytes) -> int:
    """The number of samples per channel that the header states, or 0 if it states none."""
    count = re.search(rb"sample_count -i (\d+)", head)
    return int(count[1]) if count else 0
