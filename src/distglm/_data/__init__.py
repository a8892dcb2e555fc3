"""Tables and graphs in any container, as columns."""
