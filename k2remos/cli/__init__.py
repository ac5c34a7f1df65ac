"""The command line: thin wrappers of the Python API, which import it only when they run."""
