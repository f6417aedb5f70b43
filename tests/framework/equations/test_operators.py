import numpy as np
import pytest
from support.cases import (
    ENGINES,
    SHAPES,
    full_stack,
    random_state,
    rate_of,
    relative_difference,
    smooth_deck,
)

import vmdg


def test_operators_evaluated_alone_add_up_to_the_stack_in_any_order():
    state = random_state(*SHAPES[2])
    total = sum(vmdg.evaluate(operator, state).array for operator in full_stack())
    assert relative_difference(rate_of(state, full_stack()[::-1], "fused").array, total) < 1e-13


class Growth:
    def add_rate(self, time, state, rate):
        for name in state.space.species:
            rate[name] += time * state[name]

    def fastest_rate(self, time, state):
        return 1000.0


@pytest.mark.parametrize("operator", [vmdg.LorentzForce(), Growth()])
def test_only_restricts_an_operator_to_chosen_species(operator):
    state = random_state(*SHAPES[1])
    everyone, chosen = (
        vmdg.evaluate(op, state, time=2.0) for op in (operator, vmdg.Only(operator, "s1"))
    )
    assert (
        np.array_equal(chosen["s1"], everyone["s1"])
        and everyone["s0"].any()
        and not chosen["s0"].any()
    )


def test_only_takes_the_current_of_chosen_species():
    state = random_state(*SHAPES[1])
    found = vmdg.evaluate(vmdg.Only(vmdg.PlasmaCurrent(), ["s1"]), state).fields
    state["s0"] = 0
    assert found == pytest.approx(vmdg.evaluate(vmdg.PlasmaCurrent(), state).fields, abs=1e-14)


@pytest.mark.parametrize("kernels", ENGINES)
def test_array_code_runs_beside_terms_and_sees_the_time(kernels):
    state = random_state(*SHAPES[1])
    with_it = rate_of(state, [*full_stack(), Growth()], kernels, time=3.0)
    assert (
        relative_difference(with_it["s0"] - rate_of(state, full_stack())["s0"], 3 * state["s0"])
        < 1e-12
    )


def test_an_operator_can_limit_the_step():
    deck = smooth_deck(1)
    deck.operators.append(Growth())
    limit = deck.simulation().step_limit()
    assert limit.cause == "Growth" and limit.step == pytest.approx(np.sqrt(3) / 1000, rel=0.02)


class Stated:
    def __init__(self, make):
        self.make = make

    def terms(self, space, bases):
        return self.make(bases)


@pytest.mark.parametrize("kernels", ENGINES)
def test_users_terms_of_every_kind_equal_their_closed_forms(kernels):
    state = random_state([3], 0, [(4, 3, 3), (4, 3, 3)])
    random = np.random.default_rng(0)
    x, z, mixing = (
        random.normal(size=(4, 4)),
        random.normal(size=(3, 3)),
        random.normal(size=(36, 36)),
    )
    matrix = state.bases["s0"].along(0, x) @ state.bases["s0"].along(2, z)
    dense, width = np.kron(np.kron(x, np.eye(3)), z), state.space.mesh.length[0] / 3
    terms = [
        vmdg.Flux("s0", 0, matrix),
        vmdg.Product("s0", matrix, vmdg.GivenField([0, lambda t: 2 * t]), 1),
        vmdg.Linear("s0", -matrix),
        vmdg.Linear("s0", mixing, source="s1"),
    ]
    u, w = state["s0"].reshape(3, 36), state["s1"].reshape(3, 36)
    slope = (np.roll(u, -1, 0) - np.roll(u, 1, 0)) / (2 * width)
    expected = (-slope + 3 * u - u) @ dense.T + w @ mixing.T
    found = rate_of(state, [Stated(lambda bases: terms)], kernels, time=1.5)["s0"]
    assert relative_difference(found.reshape(3, 36), expected) < 1e-13


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (vmdg.LorentzForce, r"Write LorentzForce\(\)"),
        (object(), "is no operator"),
        (vmdg.Only(vmdg.LorentzForce(), "s7"), "no species 's7'"),
        (vmdg.Hypercollisions({"s00": 1}), "Did you mean 's0'"),
        (Stated(lambda b: [vmdg.Linear("s0", b["s1"].identity())]), "that species' own basis"),
        (Stated(lambda b: [vmdg.Linear("s0", np.eye(3), source="s1")]), "needs a matrix of shape"),
        (
            Stated(lambda b: [vmdg.Product("s0", b["s0"].identity(), vmdg.electromagnetic, 6)]),
            "must have shape",
        ),
        (Stated(lambda b: [vmdg.Flux("s0", 0, abs(b["s0"].derivative(0)))]), "symmetric"),
        (Stated(lambda b: [b["s0"].identity()]), "Expected a Flux"),
    ],
)
def test_a_malformed_operator_is_refused(operator, message):
    state = random_state(*SHAPES[1])
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.Simulation(state.space, [operator], state, kernels="array")
