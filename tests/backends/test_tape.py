"""A tape gives what NumPy gives, on values that it did not see when it was recorded."""

import numpy as np
import pytest

from vmdg.backends.replay.tape import Tape, playing
from vmdg.backends.replay.taped import Taped

WEIGHTS = np.random.default_rng(0).normal(size=(3, 3))


def in_place(x):
    y = 1.0 * x
    y[..., 1:, 0] -= x[..., :2, 1] / 3
    return y


@pytest.mark.parametrize(
    "code",
    [
        lambda x: -x * WEIGHTS + 2 / x[0],
        lambda x: x @ x[:1],
        lambda x: WEIGHTS[0] @ x[..., ::2] @ WEIGHTS[1, :2],
        lambda x: np.sum(x, axis=-2, keepdims=True) + x.sum(),
        lambda x: np.reshape(x[:, ::2], (-1, 3)),
        lambda x: np.concatenate([np.take(x, np.array([2, 0]), axis=2), x], axis=2),
        lambda x: np.linalg.solve(x, x[::-1, ..., :2] + 1),
        lambda x: np.sqrt(np.maximum(x, 0.1)) + np.minimum(x, x[0]) * (x > WEIGHTS),
        lambda x: np.linspace(1, 2, 5) @ np.reshape(x * x, (5, -1))[:, 1:],
        lambda x: np.sum(np.reshape(x, (10, -1)), axis=0),
        lambda x: np.reshape(x, (-1, 36))[:3, :35] @ (x[0, 0, 0, 0] * np.tri(35, 301, 100)),
        in_place,
    ],
)
def test_a_tape_plays_array_code_on_another_array(code):
    tape, recorded = Tape(), np.zeros((5, 4, 3, 3))
    result = code(Taped(tape, recorded))
    meant = np.random.default_rng(1).normal(size=recorded.shape)
    for call in playing(tape.cut(), recorded, meant):
        call()
    np.testing.assert_allclose(result.memory, code(meant), rtol=1e-11)


@pytest.mark.parametrize(
    "code", [float, bool, np.asarray, np.sin, np.max, lambda x: x[[0, 1]], lambda x: x * x.tape]
)
def test_what_a_tape_cannot_hold_is_refused(code):
    with pytest.raises(TypeError):
        code(Taped(Tape(), np.zeros(2)))
