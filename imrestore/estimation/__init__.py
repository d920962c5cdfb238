"""Finding the operator and the noise. Each estimator returns numbers, and changes no pixel."""
