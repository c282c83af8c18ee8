"""The `isodso` command. Commands import their work when called, so that start-up is quick."""

from .exits import main

__all__ = ["main"]
