"""H, L and G, composed by k2 or OpenFst into one flat array graph."""
