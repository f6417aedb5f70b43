"""The arguments and options that several commands take."""

from typing import Annotated, Any

import typer


def option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


DeckName = Annotated[str, typer.Argument(metavar="DECK", help="A deck file, or a bundled example.")]
Overrides = Annotated[
    list[str] | None, option("Override a key: mesh.cells=[16]. Repeatable.", "--set")
]
Precision = Annotated[str, option("float64 or float32.")]
Threads = Annotated[int | None, option("Threads per rank. Default: the rank's share of the cores.")]
Json = Annotated[bool, option("Print JSON.", "--json")]
