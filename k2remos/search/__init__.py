"""Searching graphs: Viterbi token passing, forward-backward, lattices and streaming decoding."""
