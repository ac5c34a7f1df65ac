"""The public functions that prepare, simulate, export, describe and score data."""
