"""Fitting a model to a little speech from a new room, noise or speaker."""
