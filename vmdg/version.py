"""The version of vmdg."""

__version__ = "0.1.0"
