"""Short steps of B alone, while the ions' moments go linearly from one stage's to the next."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import Tape, playing
from vmdg.backends.replay.taped import live
from vmdg.errors import InputError
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.recording import suits_a_tape
from vmdg.physics.field_models.ohms_law import Ions, OhmsLaw


class Subcycles:
    """Each is a step of the classical Runge-Kutta method. All ranks must call."""

    def __init__(self, law: OhmsLaw) -> None:
        self._law, space = law, law.space
        zeros, points = space.backend.zeros, (space.mesh.degree + 1) ** space.mesh.dimensions
        self._field = zeros([*space.cells, space.mesh.basis.size, 3])
        self._moments = zeros([2, 4, *space.cells, points])
        """The ions' density and current at first, and their change over the whole time."""
        self._clock = zeros([3])
        """The share of the whole time that has passed, a step's share, and its length."""
        self._outside = {side: 0 * own for side, own in law.outside(0.0).items()}
        self._calls: Sequence[Callable[[], None]] = []

    def __call__(self, times: tuple[float, float], states: Sequence[State], count: int) -> None:
        """Give the second of two `states` the B that the first one's has by its time."""
        law, xp = self._law, self._law.space.xp
        first, last = (xp.stack([own.density, *own.current]) for own in map(law.ions, states))
        self._moments[...] = xp.stack([first, last - first])
        self._field[...] = states[0].fields[..., 3:]
        self._clock[...] = law.space.backend.asarray([0, 1 / count, (times[1] - times[0]) / count])
        self._calls = self._calls or self._recorded()
        for done in range(count):
            for side, own in law.outside(np.interp(done + 0.5, [0, count], times)).items():
                self._outside[side][...] = own
            for call in self._calls:
                call()
        states[1].fields[..., 3:] = self._field

    def _recorded(self) -> Sequence[Callable[[], None]]:
        if suits_a_tape(self._law.space):
            # With no compiler, or an older NumPy's wrappers, there is no tape.
            with contextlib.suppress(TypeError, AttributeError, InputError):
                self._step(tape := Tape())
                self._tape = tape
                return playing(tape.cut())
        return [lambda: self._step(None)]

    def _step(self, tape: Tape | None) -> None:
        field, clock = live(tape, self._field), live(tape, self._clock)
        moments, step = live(tape, self._moments), clock[2]
        outside = {side: live(tape, own) for side, own in self._outside.items()}

        def ions_at(node: float) -> Ions:
            share = clock[0] + node * clock[1]
            now = moments[0, ...] + share * moments[1, ...]
            return Ions(now[0, ...], [now[k, ...] for k in (1, 2, 3)])

        def rate(values: Array, ions: Ions) -> Array:
            return self._law.induction(values, ions, outside).rate

        middle, first = ions_at(0.5), rate(field, ions_at(0))
        second = rate(field + step / 2 * first, middle)
        third = rate(field + step / 2 * second, middle)
        last = rate(field + step * third, ions_at(1))
        field[...] = field + step / 6 * (first + 2 * (second + third) + last)
        clock[0] = clock[0] + clock[1]
