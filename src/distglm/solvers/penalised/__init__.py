"""Penalised regression: Newton's method, ADMM, smoothing parameters and paths."""
