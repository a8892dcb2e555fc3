"""From what a user passes to ``fit`` to one validated record."""
