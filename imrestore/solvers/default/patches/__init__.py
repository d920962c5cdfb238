"""The default solvers: each task under the nonlocal patch prior."""
