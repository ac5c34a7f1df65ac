"""Baum-Welch, stereo training and room estimation."""
