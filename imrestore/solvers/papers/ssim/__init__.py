"""Restoration with SSIM as the fidelity, and its least-squares counterparts."""
