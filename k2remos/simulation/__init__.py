"""Rooms and noise, turned into lhotse cuts."""
