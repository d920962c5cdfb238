"""Solvers built on the convex similarity index (CSIM), and their baselines."""
