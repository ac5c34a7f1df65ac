"""Token passing, forward-backward, and the recogniser that drives them."""
