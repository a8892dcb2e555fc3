"""A fit about each row: neighbourhoods, and the search for their bandwidth."""
