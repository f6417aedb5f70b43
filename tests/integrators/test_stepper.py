import numpy as np
import pytest
from scipy import special

import vmdg
from vmdg.integrators.methods import METHODS
from vmdg.integrators.stepper import Stepper
from vmdg.integrators.system import combine

EULER = vmdg.Tableau("euler", [[]], [1], order=1)
HEUN = vmdg.Tableau("heun", [[], [1]], [1 / 2, 1 / 2], order=2, embedded=[1, 0])
# Its third stage does not use the second, and its solution does not use the fourth.
SKIPPING = vmdg.Tableau(
    "skipping", [[], [1], [1 / 2, 0], [0, 0, 1]], [1 / 4, 1 / 4, 1 / 2, 0], order=2
)
TABLEAUX = [*(t for t in METHODS.values() if t is not vmdg.ARK3), EULER, HEUN, SKIPPING]


class RigidBody:
    """Euler's equations at the pace `1 + cos(t) / 2`, solved by Jacobi's elliptic functions.
    They conserve sn^2 + cn^2."""

    epsilon, derived_parts = np.finfo(float).eps, 0

    def rate(self, t, y):
        return (1 + np.cos(t) / 2) * np.array([y[1] * y[2], -y[0] * y[2], -0.6 * y[0] * y[1]])

    def exact(self, t):
        return np.array(special.ellipj(t + np.sin(t) / 2, 0.6)[:3])

    def allocate(self):
        return np.zeros(3)

    def evaluate(self, time, state, update):
        assert update.out is not state
        differences = [*(array - update.base for array in update.inputs), self.rate(time, state)]
        weights, errors, _ = update.combination
        update.out[...] = update.base + combine(weights, differences)
        error = combine(errors, differences) if errors else 0
        return np.array([[np.linalg.norm(update.out)], [np.linalg.norm(error)]])

    def tallies(self, time, state):
        return np.array([np.cos(time)])

    def quadratic_part(self, state):
        return state[:2]

    def quadratic_rate(self, time, state):
        return self.rate(time, state)[:2]

    def inner_products(self, parts):
        return np.array(parts) @ np.array(parts).T


def solve(method, stops=(2.0,)):
    system = RigidBody()
    stepper = Stepper(method, system, system.exact(0))
    for stop in stops:
        while stepper.progress.time < stop:
            stepper.advance(stop, np.inf)
    return stepper, np.linalg.norm(stepper.state - system.exact(stops[-1]))


@pytest.mark.parametrize("tableau", TABLEAUX, ids=lambda t: t.name)
def test_each_tableau_has_its_order_on_a_nonlinear_problem(tableau):
    coarse, fine = (solve(vmdg.RungeKutta(tableau, step=step))[1] for step in (0.025, 0.0125))
    assert np.log2(coarse / fine) == pytest.approx(tableau.order, abs=0.25)


@pytest.mark.parametrize("tableau", [t for t in TABLEAUX if t.order > 1], ids=lambda t: t.name)
@pytest.mark.parametrize("outputs", [1, "each step"])
def test_relaxation_conserves_the_invariant_and_keeps_the_order(tableau, outputs):
    errors = []
    for step in (0.025, 0.0125):
        stops = [2.0] if outputs == 1 else step * np.arange(1, round(2 / step) + 1)
        stepper, error = solve(vmdg.RungeKutta(tableau, step=step, conserve_energy=True), stops)
        assert stepper.progress.time == stops[-1]
        assert stepper.state[:2] @ stepper.state[:2] == pytest.approx(1, abs=1e-14)
        errors.append(error)
    assert np.log2(errors[0] / errors[1]) > tableau.order - 0.25


@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("tableau", [t for t in TABLEAUX if t.embedded], ids=lambda t: t.name)
def test_adaptive_error_follows_the_tolerance(tableau, relaxed):
    for tolerance in (1e-4, 1e-7):
        stepper, error = solve(
            vmdg.RungeKutta(tableau, tolerance=tolerance, conserve_energy=relaxed)
        )
        assert tolerance / 1000 < error < 20 * tolerance
        assert not relaxed or stepper.state[:2] @ stepper.state[:2] == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(("tableau", "new_stages"), [(vmdg.BS3, 3), (vmdg.DOPRI5, 6)])
def test_a_first_same_as_last_stage_is_not_paid_for(tableau, new_stages):
    assert solve(vmdg.RungeKutta(tableau, step=0.1))[0].progress.evaluations == 20 * new_stages
    progress = solve(vmdg.RungeKutta(tableau, tolerance=1e-13 if new_stages == 6 else 1e-9))[
        0
    ].progress
    assert progress.evaluations / progress.steps < new_stages + 0.4


@pytest.mark.parametrize("step, count", [(0.02, 50), (0.0203, 50), (0.1, 10), (0.03, 34)])
def test_round_off_in_the_time_never_grows_into_an_extra_step(step, count):
    stepper = solve(vmdg.RungeKutta(EULER, step=step), np.arange(1.0, 41))[0]
    assert stepper.progress.steps == 40 * count


def test_a_fixed_step_that_divides_the_outputs_stays_as_given():
    stepper = solve(vmdg.RungeKutta(EULER, step=0.02))[0]
    for stop in range(3, 30):
        while stepper.progress.time < stop:
            stepper.advance(stop, np.inf)
            assert stepper.progress.step == pytest.approx(0.02, rel=1e-10)


def test_power_is_integrated_at_the_order_of_the_method():
    assert solve(vmdg.RungeKutta("rk4", step=0.05))[0].progress.work == pytest.approx(
        np.sin(2), abs=1e-8
    )


def test_reach_has_the_textbook_values():
    assert vmdg.BS3.reach(1e-9) == pytest.approx((np.sqrt(3), 2.5127), rel=0.005)
    assert vmdg.RK4.reach(1e-9) == pytest.approx((np.sqrt(8), 2.7853), rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[], [1]], [1], 1), "2 rows and b has 1"),
        (([[0.5]], [1], 1), "explicit"),
        (([[], [1]], [0.4, 0.5], 1), "order 1"),
        (([[], [1]], [0.5, 0.5], 3), "order 3"),
        (([[], [1]], [0.5, 0.5], 2, [0.5, 0.5]), "differ from b"),
    ],
)
def test_a_wrong_tableau_is_refused(arguments, message):
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.Tableau("mine", *arguments)
