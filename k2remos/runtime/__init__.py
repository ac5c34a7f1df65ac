"""Array types, seeds, and the spreading of work over processes or a cluster."""
