"""The command line."""

from distglm.cli._main import main

__all__ = ["main"]
