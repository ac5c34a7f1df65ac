"""The front ends, which dereverberate utterances, and their adapters for lhotse."""
