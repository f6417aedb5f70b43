"""The two ways in which vmdg fails, and its warnings."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Bad input or a missing component. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run that cannot go on. The command line exits with status 1."""


class VmdgWarning(UserWarning):
    """Something that lets a run go on, but that its user should know."""


class Doubt(VmdgWarning):
    """A reason to distrust a run's result, with the key to change and the time from which."""

    def __init__(self, message: str, key: str = "", since: float = 0.0) -> None:
        super().__init__(message)
        self.key, self.since = key, since


def doubt(key: str, message: str) -> None:
    warnings.warn(Doubt(f"{key}: {message}", key), stacklevel=3)


@contextlib.contextmanager
def noting(doubts: list[Doubt]) -> Iterator[None]:
    """Add the doubts that are raised inside to the list. All warnings still reach the user."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VmdgWarning)
            yield
    finally:
        for item in {str(item.message): item for item in caught}.values():
            if isinstance(item.message, Doubt):
                doubts.append(item.message)
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def warn(message: str) -> None:
    warnings.warn(message, VmdgWarning, stacklevel=3)


def suggestion(word: str, allowed: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest right one, and all of them."""
    words = list(allowed)
    nearest = difflib.get_close_matches(str(word), words, n=1, cutoff=0.5)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Allowed: {', '.join(words)}."


def choice(key: str, word: str, allowed: Iterable[str]) -> str:
    """The allowed word that `word` spells, in any letter case."""
    words = {own.lower(): own for own in allowed}
    spelled = str(word).strip().lower()
    if spelled not in words:
        raise InputError(
            f"{key}: unknown choice {str(word)[:60]!r}. {suggestion(spelled, words.values())}"
        )
    return words[spelled]
