import warnings

import numpy as np
import pytest
from support.cases import relative_difference, smooth_deck

import vmdg
from vmdg.analysis import distribution


def build(cells, populations, modes=(3, 1, 1), mesh=None, species=None, **fields):
    mesh = vmdg.Mesh(cells, [2 * np.pi] * len(cells), **(mesh or {}))
    space = vmdg.PhaseSpace(
        mesh, [vmdg.Species("e", -1, 1, modes, **(species or {}))], wpe_over_wce=2
    )
    return vmdg.InitialState({"e": populations}, **fields).build(space)


def grid(state):
    return [*np.meshgrid(*vmdg.sample_points(state.space).values(), indexing="ij"), 0, 0][:3]


@pytest.mark.parametrize("graded", [False, True])
@pytest.mark.parametrize("walled", [False, True])
@pytest.mark.parametrize(("dimensions", "cells"), [(1, 16), (2, 8), (3, 5)])
def test_gauss_gives_the_electrostatic_field_at_high_order(dimensions, cells, walled, graded):
    # phi = sin(x) cos(y + z) is zero on walls at x = 0 and 2 pi.
    plasma = vmdg.Maxwellian(
        density=lambda x, y, z: 1 - 0.05 * dimensions * np.sin(x) * np.cos(y + z), thermal_speed=0.1
    )
    shape = {
        "boundaries": {"x": vmdg.Wall()} if walled else None,
        "edges": {"x": lambda s: 2 * np.pi * s + 0.3 * np.sin(2 * np.pi * s)} if graded else None,
    }
    errors = []
    for count in (cells, 2 * cells):
        state = build([count] * dimensions, plasma, mesh=shape, E="gauss", background_charge=True)
        x, y, z = grid(state)
        errors.append(
            np.sqrt(np.mean((vmdg.sample(state)["Ex"] + 0.1 * np.cos(x) * np.cos(y + z)) ** 2))
        )
    assert errors[1] < 1e-3 and np.log2(errors[0] / errors[1]) > 2.4


def test_a_vector_potential_adds_its_curl_to_b():
    quiet, mesh = vmdg.Maxwellian(thermal_speed=0.1), {"degree": 1}
    potential = [lambda z: np.sin(z), lambda x: 2 * x, lambda x, y: np.sin(x) * np.cos(y)]
    curl = [
        lambda x, y: 1 - np.sin(x) * np.sin(y),
        lambda x, y, z: np.cos(z) - np.cos(x) * np.cos(y),
        2,
    ]
    found = build([3, 4, 3], quiet, mesh=mesh, B=[1, 0, 0], vector_potential=potential)
    assert (
        relative_difference(found.fields, build([3, 4, 3], quiet, mesh=mesh, B=curl).fields) < 1e-11
    )


def test_default_basis_is_the_hottest_thermal_speed_and_the_mean_drift():
    plasma = vmdg.Maxwellian(
        density=lambda x: 1 + 0.5 * np.cos(x),
        drift=[lambda x: 0.2 * np.cos(x), lambda x: 0.01 * np.sin(x), 0],
        thermal_speed=[lambda x: 0.2 + 0.1 * np.sin(x), 0.1, 0.4],
    )
    basis = build([64], plasma, [3, 3, 3], E="gauss").bases["e"]
    assert basis.scale == pytest.approx(np.sqrt(2) * np.array([0.3, 0.1, 0.4]), rel=1e-4)
    assert basis.shift[0] == pytest.approx(0.05) and basis.shift[1:] == (0, 0)


def test_a_formula_for_f_projects_like_the_maxwellians_that_it_spells():
    def f(x, vx):
        beams = 0.7 * np.exp(-((vx - 0.05 * np.sin(x)) ** 2) / 0.02) + 0.3 * np.exp(
            -((vx + 0.1) ** 2) / 0.02
        )
        return beams / np.sqrt(0.02 * np.pi)

    beams = [
        vmdg.Maxwellian(density=0.7, drift=[lambda x: 0.05 * np.sin(x), 0, 0], thermal_speed=0.1),
        vmdg.Maxwellian(density=0.3, drift=[-0.1, 0, 0], thermal_speed=0.1),
    ]
    by_formula = build([4], vmdg.Distribution(f, thermal_speed=0.1), [12, 3, 1])
    assert relative_difference(by_formula.array, build([4], beams, [12, 3, 1]).array) < 1e-11


def ring(vx, vy):
    return (vx**2 + vy**2) / (np.pi * 0.1**4) * np.exp(-(vx**2 + vy**2) / 0.1**2)


def test_a_loss_cone_is_held_exactly_by_a_basis_of_its_width():
    cone = vmdg.Distribution(ring, thermal_speed=0.1)
    state = build([2], cone, [3, 3, 1], species={"basis_scale": [0.1, 0.1, 0.1 * np.sqrt(2)]})
    v = np.linspace(-0.3, 0.3, 13)
    assert relative_difference(distribution(state, "e", vx=v, vy=v)[0], ring(v[:, None], v)) < 1e-12
    assert (
        vmdg.InitialState({"e": cone}).projection_errors(state.space.mesh, state.bases)["e"] < 1e-12
    )


QUIET = vmdg.Maxwellian(thermal_speed=0.1)
RIPPLED = vmdg.Maxwellian(density=lambda x: 1 + 1e-6 * np.cos(x), thermal_speed=0.1)


@pytest.mark.parametrize(
    ("plasma", "options", "message"),
    [
        (RIPPLED, {}, 'Gauss\'s law.*E = "gauss"'),
        (RIPPLED, {"E": [lambda x: -1e-6 * np.sin(x), 0, 0]}, "Gauss's law"),
        (QUIET, {"B": [lambda x: 1 + 1e-3 * np.sin(x), 0, 0]}, "div B"),
        (QUIET, {"species": {"basis_scale": 0.1}}, "does not converge"),
        (QUIET, {"modes": [3, 2, 1]}, "vy carries current but has 2"),
        (vmdg.Maxwellian(drift=[0, 0, 0.1], thermal_speed=0.1), {}, "vz carries current but has 1"),
        (
            vmdg.Distribution(lambda vx, vy: ring(vx, vy) ** 3, thermal_speed=0.1),
            {"modes": [3, 3, 1]},
            "cannot represent",
        ),
        (
            vmdg.Distribution(lambda vx: (1 + 5 * vx) * np.exp(-50 * vx**2), thermal_speed=0.1),
            {},
            "negative",
        ),
    ],
)
def test_doubtful_initial_data_get_a_warning(plasma, options, message):
    with pytest.warns(vmdg.VmdgWarning, match=message):
        build([8], plasma, **options)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_sound_initial_data_get_none(degree):
    swirl = [lambda x, y: np.sin(x) * np.cos(y), lambda x, y: -np.cos(x) * np.sin(y), 1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        build(
            [8, 6], RIPPLED, mesh={"degree": degree}, E=[lambda x: -2e-6 * np.sin(x), 0, 0], B=swirl
        )


def test_gauss_and_div_b_errors_have_their_closed_forms():
    deck = smooth_deck(
        1, "mesh.cells=64", "fields.B=['0.3*sin(x)', 0, 0]", "species.ions.density=1"
    )
    history = vmdg.History()
    deck.simulation().run(0, [history])
    assert history["gauss_error"] == pytest.approx([2 * 0.1 / np.sqrt(2)], rel=1e-6)
    assert history["div_b_error"] == pytest.approx([0.3 / np.sqrt(2)], rel=1e-6)


def test_noise_is_seeded_periodic_and_of_unit_size():
    mesh = vmdg.Mesh([4, 4], [2, 3])
    x, y = np.ix_(np.arange(32) / 16, np.arange(32) * 3 / 32)
    values = vmdg.Noise(mesh, 7)(x, y, 0)
    assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=1e-12)
    assert vmdg.Noise(vmdg.Mesh([9, 5], [2, 3]), 7)(x + 2, y - 3, 0) == pytest.approx(values)
    assert abs(vmdg.Noise(mesh, 8)(x, y, 0) - values).max() > 1


def test_probes_read_fourier_modes_and_points():
    state = build(
        [16, 12], QUIET, mesh={"degree": 4}, B=[0, 0, lambda x, y: 1 + 0.4 * np.sin(2 * x - y)]
    )
    mode = vmdg.Probe("a", "bz", mode=[2, -1]).bind(state.space)(0, state)
    assert mode == pytest.approx([0, -0.2], abs=1e-7)
    point = vmdg.Probe("b", "Bz", at=[1, 2 * np.pi]).bind(state.space)(0, state)
    assert point == pytest.approx([1 + 0.4 * np.sin(2)], abs=1e-3)


def test_a_function_with_an_unknown_parameter_is_refused():
    with pytest.raises(vmdg.InputError, match="cannot supply the parameter 'r'"):
        vmdg.Maxwellian(density=lambda r: r, thermal_speed=1)
