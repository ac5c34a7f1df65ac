"""Dividing a recording by channels, sources and talker positions, and joining short clips."""
