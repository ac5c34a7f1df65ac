"""Acoustic, room and noise models: frozen dataclasses of arrays."""
