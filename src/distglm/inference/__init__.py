"""Residuals and summaries, written once for all models."""
