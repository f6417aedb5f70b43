"""The two ways to evaluate terms: array code, and generated kernels."""
