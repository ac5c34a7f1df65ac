"""The one-microphone front end in torch, for batches and GPUs. `enhancement/` is its oracle.

A module that has a NumPy twin has its name, and the twin explains the method. Spectra are
(batch, bins, frames), and each row is zero beyond its own length.
"""
