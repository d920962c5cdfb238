"""Paths, bytes and text: limits, atomic writes, folders and YAML."""
