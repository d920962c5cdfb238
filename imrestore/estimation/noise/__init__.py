"""The kind and strength of noise."""
