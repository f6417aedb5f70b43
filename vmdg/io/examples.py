"""The bundled decks."""

from pathlib import Path


def example_paths() -> dict[str, Path]:
    return dict(
        sorted((path.stem, path) for path in Path(__file__).with_name("decks").glob("*.toml"))
    )


def example_title(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
