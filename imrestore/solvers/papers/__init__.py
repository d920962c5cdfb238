"""The five papers' algorithms, and the methods that they compare with."""
