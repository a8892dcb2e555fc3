"""The distance that an adaptive model learns: its parts, their weights, and the result."""
