"""Plots."""


def overview(model: object, *arguments: object, **options: object) -> object:
    """Replaced by the plots' own commit."""
    raise NotImplementedError
