"""The `vmdg` command: parse, call the library, print."""

from vmdg.cli.commands import main

__all__ = ["main"]
