"""Compressed sensing: operators from (height, width, channels) to (measurements, channels)."""
