"""Lattices: making them in the search, determinising them, N-best lists and confidences."""
