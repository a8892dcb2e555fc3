"""The paper's iteration on principal axes, and the search for their number."""
