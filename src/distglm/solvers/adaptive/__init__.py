"""The marginal likelihood of a learned distance, and the fit at the weights that it chooses."""
