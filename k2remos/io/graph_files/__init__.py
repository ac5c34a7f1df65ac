"""Readers and writers of FSTs, symbol tables, lexicons, ARPA models and k2's `.pt` files."""
