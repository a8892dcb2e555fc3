"""The adaptive model: every axis kept and shrunk, under a distance that is learned."""
