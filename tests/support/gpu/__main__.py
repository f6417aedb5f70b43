"""`python -m support.gpu ...` is `vmdg ...` on a machine with a GPU."""

from support.gpu.driver import install
from vmdg.cli import main

install()
main()
