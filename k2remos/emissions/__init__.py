"""Emission models: the methods that score a frame against each pdf, and their solvers."""
