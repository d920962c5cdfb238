"""The solvers that the commands use unless they are told otherwise."""
