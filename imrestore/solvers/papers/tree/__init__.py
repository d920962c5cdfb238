"""Wavelet-sparse recovery from compressed measurements."""
