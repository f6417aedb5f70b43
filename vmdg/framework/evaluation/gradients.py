"""Keeping Torch's gradients from being dropped in silence."""

from vmdg.backends.backend import Array
from vmdg.errors import InputError


class GradientError(InputError):
    """An array that Torch is differentiating has reached code that would lose its gradient."""


def refuse_gradients(*arrays: Array) -> None:
    if any(getattr(array, "requires_grad", False) for array in arrays):
        raise GradientError(
            "a Simulation steps in place, so Torch's gradients cannot follow it. To get them, "
            "write the steps with `model(time, array)`, which is differentiable, as "
            "examples/fit_with_torch.py does. To run without them, use `.detach()`."
        )
