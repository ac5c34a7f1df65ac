"""Simulate far-field speech: add reverberation and noise to clean speech, as lhotse cuts."""
