"""Solvers that run the package's own small networks, alone or with the patch prior."""
