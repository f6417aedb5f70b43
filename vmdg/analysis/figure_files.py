"""Saving figures. Each is signed, so that only vmdg's own are ever replaced."""

import contextlib
import io
import itertools
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from matplotlib.animation import FFMpegWriter
from matplotlib.backend_bases import FigureCanvasBase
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
_MOVING = [".gif", ".mp4", ".png", ".webp"]
_FRAME_MILLISECONDS = 125


def free_name(path: Path) -> Path:
    """This one, or if a file of the user's has it, the same with a number."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(own for own in itertools.chain([path], numbered) if not own.exists() or is_own(own))


def save(figure: Figure, path: Path) -> None:
    path = path if path.suffix else path.with_suffix(".png")
    with _writing(path):
        figure.savefig(path, dpi=150, **_SIGNED.get(path.suffix.lower(), {}))


def require_format(path: Path, animated: bool) -> None:
    """Refuse a file that could not be written, before anything is drawn for it."""
    known = (
        _MOVING if animated else [f".{own}" for own in FigureCanvasBase.get_supported_filetypes()]
    )
    if (suffix := path.suffix.lower() or ("" if animated else ".png")) not in known:
        fix = " For a film, add --animate." * (suffix in _MOVING)
        what = "an animation" if animated else "a figure"
        raise InputError(f"cannot write {path}: {what} is one of {', '.join(known)}.{fix}")
    if suffix == ".mp4" and not FFMpegWriter.isAvailable():
        raise InputError(
            f"cannot write {path}: MP4 needs the program ffmpeg. Install it (apt install ffmpeg, "
            "or from conda-forge), or write a .gif."
        )
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}.")
    require_own(path.with_suffix(path.suffix or suffix))


def save_animation(figure: Figure, frames: Iterable[object], path: Path) -> None:
    """`frames` draws each on the figure in turn."""
    if path.suffix.lower() == ".mp4":
        film = FFMpegWriter(1000 // _FRAME_MILLISECONDS, "h264", metadata={"comment": SIGNATURE})
        with _writing(path), film.saving(figure, path, dpi=150):
            for _ in frames:
                film.grab_frame()
        return
    first, *rest = (_image(figure) for _ in frames)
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
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        raise InputError(f"cannot write {path}: {error}") from None
