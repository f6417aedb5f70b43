"""`python -m vmdg` is the `vmdg` command."""

from vmdg.cli import main

main()
