"""Symmetric systems, cross-products and the design matrix."""
