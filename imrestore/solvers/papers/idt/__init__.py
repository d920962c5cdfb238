"""Iterative double thresholding (IDT), and the median filters that start it."""
