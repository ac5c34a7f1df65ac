"""The recipe: runs the experiments of a config, from a corpus to a table of word error rates."""
