"""The two ways in which vmdg fails, and its warnings."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or a missing component. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run that cannot go on. The command line exits with status 1."""


class VmdgWarning(UserWarning):
    """Something that lets a run go on, but that its user should know."""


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
    words = list(allowed)
    spelled = str(word).strip().lower()
    if spelled not in words:
        raise InputError(f"{key}: unknown choice {str(word)[:60]!r}. {suggestion(spelled, words)}")
    return spelled
