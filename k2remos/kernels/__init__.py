"""Compiling numba kernels, and the SIMD vectors ("lanes") that they compute with."""
