"""The ways of scoring a frame, and their solvers."""
