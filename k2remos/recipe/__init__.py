"""The stages that lead from a corpus to a table of results."""
