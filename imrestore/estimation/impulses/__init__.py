"""Impulse noise: how much of each kind there is, and which samples it struck."""
