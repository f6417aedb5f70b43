"""Saving figures. Each is signed, so that only vmdg's own are ever replaced."""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from vmdg.errors import InputError
from vmdg.io.ownership import SIGNATURE, is_own, require_own

_SIGNED: dict[str, Any] = {
    ".png": {"metadata": {"Software": SIGNATURE}},
    **{suffix: {"metadata": {"Creator": SIGNATURE}} for suffix in (".pdf", ".svg", ".eps", ".ps")},
    **{suffix: {"pil_kwargs": {"comment": SIGNATURE}} for suffix in (".jpg", ".jpeg", ".gif")},
    **{suffix: {"pil_kwargs": {"software": SIGNATURE}} for suffix in (".tif", ".tiff")},
}
_FRAME_MILLISECONDS = 125


def free_name(path: Path) -> Path:
    """This one, or if a file of the user's has it, the same with a number."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(own for own in itertools.chain([path], numbered) if not own.exists() or is_own(own))


def save(figure: Figure, path: Path) -> None:
    path = path if path.suffix else path.with_suffix(".png")
    with _writing(path):
        figure.savefig(path, dpi=150, **_SIGNED.get(path.suffix.lower(), {}))


def save_animation(frames: Iterable[Figure], path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".png", ".webp"):
        raise InputError(f"cannot write {path}: an animation is a .gif, .png or .webp file.")
    require_own(path)
    first, *rest = map(_image, frames)
    with _writing(path):
        options = {"duration": _FRAME_MILLISECONDS, "loop": 0, "comment": SIGNATURE}
        first.save(path, None, save_all=True, append_images=rest, **options)


def _image(figure: Figure) -> Image.Image:
    figure.savefig(memory := io.BytesIO(), format="rgba", dpi=100)
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return Image.frombytes("RGBA", (width, height), memory.getvalue()).convert("RGB")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    require_own(path)
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {error}") from None
