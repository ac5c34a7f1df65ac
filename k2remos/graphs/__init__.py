"""Decoding graphs: H, L and G composed by k2 or OpenFst, or another tool's, as flat arrays."""
