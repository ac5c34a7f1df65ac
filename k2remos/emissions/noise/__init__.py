"""The methods for additive noise (IPM, SFE and NSS), and the sources of their noise estimates."""
