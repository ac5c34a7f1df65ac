"""Error counts, confidence intervals and the report."""
