"""The conformance kit. The names in `__all__` are public; the submodules are not."""
