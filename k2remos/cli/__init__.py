"""Thin commands over the Python API. Each imports its work only when it runs."""
