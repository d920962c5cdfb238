"""Dust, hairs, scratches, cracks and stains on scans: where they are."""
