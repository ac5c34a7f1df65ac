"""The convolutive transfer function (CTF) of one room, and the deconvolution that undoes it."""
