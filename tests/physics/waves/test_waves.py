"""Roots against dispersion relations, and against the solver PLUME."""

import json
import warnings

import numpy as np
import pytest
from scipy import sparse
from support import theory
from support.cases import (
    SHAPES,
    full_stack,
    plain_deck,
    random_state,
    relative_difference,
    run,
)

import vmdg
from vmdg.analysis import plot_waves
from vmdg.framework.equations.assembly import Assembly, Background
from vmdg.physics.waves.equilibrium import of_initial_state
from vmdg.physics.waves.line import LineFactors


def first(case, k, **options):
    mode = vmdg.waves(case, k, **options).isel(mode=0)
    return complex(mode.frequency, mode.growth_rate), float(mode.error)


@pytest.mark.parametrize("dimensions", SHAPES)
@pytest.mark.parametrize("sides", [None, (vmdg.Wall(), vmdg.Open())])
def test_the_assembly_is_the_derivative_of_the_right_hand_side(dimensions, sides):
    state = random_state(*SHAPES[dimensions], graded=True, boundaries=sides and {"x": sides})
    space, model = state.space, vmdg.Model(state, full_stack("upwind"), "array")
    kept = {name: np.arange(block.mode_count) for name, block in space.blocks.items()}
    flat = {name: state[name].reshape(-1, space.mesh.basis.size, len(kept[name])) for name in kept}
    background = Background(
        {vmdg.electromagnetic: flat["fields"]}, {n: (kept[n], flat[n]) for n in kept}
    )
    assembly = Assembly(space, kept, model.boundary_images(kept))
    matrix = assembly.local(model.terms, background) + assembly.transport(model.terms)
    change = np.random.default_rng(1).normal(size=space.size)
    # The right-hand side is quadratic, so a central difference is exact.
    expected = (model(0, state.array + change) - model(0, state.array - change)) / 2
    assert relative_difference(matrix @ change, expected) < 1e-12


IONS = (1 / 1836, -0.25 / 1836, 0.125 / np.sqrt(1836), 0.125 / np.sqrt(1836))


@pytest.mark.parametrize(
    ("name", "k", "root"),
    [
        ("landau", [5, 0, 0], theory.electrostatic_root(5, [(1, 0, 0.1)], 1.4 - 0.15j)),
        (
            "two-stream",
            [3, 0, 0],
            theory.electrostatic_root(3, [(0.5, 0.2, 0.02), (0.5, -0.2, 0.02)], 0.35j),
        ),
        ("weibel", [1, 0, 0], theory.transverse_root(1, [(1, 0, 0.1, 0.3)], 0.15j)),
        (
            "whistler",
            [1, 0, 0],
            theory.transverse_root(1, [(1, 0.25, 0.056, 0.125), IONS], 0.15 + 0.03j),
        ),
        (
            "beam-in-one-species",
            [3, 0, 0],
            theory.electrostatic_root(3, [(0.9, -0.05, 0.1), (0.1, 0.45, 0.05)], 0.9 + 0.2j),
        ),
    ],
)
def test_the_leading_root_is_right_and_within_its_error(name, k, root):
    found, error = first(plain_deck(name) if "-in-" in name else vmdg.load_deck(name), k)
    assert found.imag == pytest.approx(root.imag, rel=1e-3) and abs(found - root) < 3 * error


def test_any_direction_will_do_whatever_the_mesh():
    root = theory.electrostatic_root(5, [(1, 0, 0.1)], 1.4 - 0.15j)
    deck = vmdg.load_deck("landau", ["species.electrons.modes=[4, 1, 4]"])
    assert first(deck, [0, 0, 5], near=1.4 - 0.1j)[0] == pytest.approx(root, rel=1e-3)
    with pytest.raises(vmdg.InputError, match="one mode along vy"):
        vmdg.waves(deck, [0, 5, 0])


@pytest.mark.parametrize(
    ("name", "k", "near", "root"),
    [
        ("thruster", [62.11, 0, 0], None, 0.000599 + 0.00288j),
        pytest.param(
            "thruster", [124.22, 0, 0], None, 0.003746 + 0.008758j, marks=pytest.mark.slow
        ),
        pytest.param("mirror", [0.005, 0.02, 0], None, 3.54e-8j, marks=pytest.mark.slow),
        pytest.param("mirror", [0.0081683, 0.0140028, 0], None, 1.571e-7j, marks=pytest.mark.slow),
    ],
)
def test_drift_and_mirror_modes_are_found(name, k, near, root):
    assert first(plain_deck(name), k, near=near)[0] == pytest.approx(root, rel=2e-3)


def test_a_stable_plasma_lists_its_alfven_wave_and_each_maxwellian_damps_it():
    modes = vmdg.waves(plain_deck("kinetic-alfven"), [0.002, 0.004, 0])
    alfven = modes.isel(mode=int(abs(modes.frequency.values - 5.2e-7).argmin()))
    omega = complex(alfven.frequency, alfven.growth_rate)
    assert modes.stable and omega == pytest.approx(5.2134e-7 - 1.554e-9j, rel=1e-4)
    assert (alfven.growth_from < 0).all()
    assert float(alfven.growth_from.sum()) == pytest.approx(omega.imag, rel=1e-6)


def test_stability_is_not_claimed_where_gyration_is_not_followed():
    deck = plain_deck("kinetic-alfven", "species.electrons.modes=[4, 4, 4]")
    modes = vmdg.waves(deck, [0, 0.5, 0])
    assert not modes.stable and "gyration of protons" in modes.searched


def test_colliding_species_at_one_temperature_are_an_equilibrium():
    with warnings.catch_warnings(action="error", category=vmdg.VmdgWarning):
        deck = plain_deck("thermal-equilibrium")
        of_initial_state(deck.space(), deck.initial, deck.operators)


def test_a_stable_plasma_has_only_true_roots_listed(vmdg_command):
    status, output, error = vmdg_command("waves", "landau", "--k", "k,0,0", "--json")
    report = json.loads(output)
    assert (status, error, report["stable"]) == (0, "", True)
    for mode in report["modes"]:
        omega = complex(mode["frequency"], mode["growth_rate"])
        assert abs(theory.electrostatic_root(5, [(1, 0, 0.1)], omega) - omega) < 3 * mode["error"]
        assert mode["growth_from"]["electrons"] == pytest.approx(mode["growth_rate"])
        assert mode["k"] == [5, 0, 0] and mode["polarisation"]["Ex"] == pytest.approx([1, 0])
    assert "stable" in vmdg_command("waves", "landau", "--k", "5,0,0")[1]


def solar_wind(beta, anisotropy, protons, electrons):
    speed, hot = 1e-4 / np.sqrt(2), 1e-4 * 918**0.5
    return vmdg.parse_deck(f"""
mesh = {{cells = 1, length = 1}}
time.end = 1
fields = {{wpe_over_wce = {1e4 * np.sqrt(beta / 1836)}, B = [1, 0, 0]}}
species.e = {{charge = -1, mass = 1, modes = {electrons}, thermal_speed = {hot}}}
[species.p]
charge = 1
mass = 1836
modes = {protons}
thermal_speed = {[float(speed * np.sqrt(a)) for a in (1, anisotropy, anisotropy)]}
""")


@pytest.mark.parametrize(
    ("beta", "anisotropy", "k", "root", "protons"),
    [
        (1, 3, [0.5, 0, 0], 0.54820 + 0.15325j, [32, 10, 10]),
        (4, 0.4, [0.3, 0, 0], 0.24000 + 0.13011j, [32, 10, 10]),
        (4, 0.4, [0.3, 0.3, 0], 0.029362j, [16, 6, 6]),
        (0.5, 1, [0.1, 0.2, 0], 0.28580 - 0.0028558j, [16, 6, 6]),
    ],
)
def test_roots_at_the_true_mass_ratio_are_those_of_plume(beta, anisotropy, k, root, protons):
    deck = solar_wind(beta, anisotropy, protons, [protons[0], 3, 3])
    unit = 1 / (1836 * deck.wpe_over_wce)
    found, error = first(
        deck, np.divide(k, np.sqrt(1836)), near=None if root.imag > 0 else root * unit
    )
    assert abs(found / unit - root) < min(3 * error / unit + 1e-5, 1e-2 * abs(root))


def test_a_root_that_has_not_converged_says_which_modes_to_raise():
    small = ["mesh.cells=[6, 4]", "species.background_ions=", "species.background_electrons="]
    small += ["species.electrons.modes=[4, 4, 4]", "species.ions.modes=[4, 4, 4]"]
    with pytest.warns(vmdg.VmdgWarning, match=r"Raise entry \d of species.\w+.modes"):
        vmdg.waves(vmdg.load_deck("tearing", small), [0, 0.4 / 1.5, 0])


def test_a_branch_follows_the_dispersion_relation():
    deck = vmdg.load_deck("whistler", ["species.ions="])
    modes = vmdg.waves(deck, [0.5, 0, 0], to=[1.6, 0, 0], count=12, near=0.06 + 0.001j)
    assert modes.sizes["mode"] == 12 and modes.growth_rate.max() > 0.03
    root = 0.06 + 0.001j
    for k, omega, error in zip(
        modes.k[:, 0].values,
        (modes.frequency + 1j * modes.growth_rate).values,
        modes.error.values,
        strict=True,
    ):
        root = theory.transverse_root(k, [(1, 0.25, 0.056, 0.125)], root)
        assert abs(omega - root) < 3 * error + 1e-6
    assert len(plot_waves(modes).axes[1].containers) == 1


def test_a_branch_keeps_to_itself_where_another_crosses_it():
    deck = vmdg.parse_deck(
        "mesh = {cells = 1, length = 1}\ntime.end = 1\nfields.B = [0.5, 0, 0]\n"
        "species.e = {charge = -1, mass = 1, modes = [6, 3, 3], thermal_speed = 1e-3}"
    )
    # The left-handed light wave starts below the plasma frequency, and crosses it at k = 0.58.
    modes = vmdg.waves(deck, [0.1, 0, 0], to=[1, 0, 0], count=7, near=0.78)
    omega = modes.frequency
    assert (omega**2 - omega / (omega + 0.5)).values == pytest.approx(modes.k[:, 0] ** 2, abs=1e-4)


def test_a_users_terms_and_collisions_are_linearised_too():
    class Friction:
        def terms(self, space, bases):
            yield vmdg.Linear(
                "electrons",
                bases["electrons"].along(
                    0, np.diag(-0.1 * (np.arange(bases["electrons"].modes[0]) == 1))
                ),
            )

    deck = vmdg.load_deck("landau", ["species.electrons.thermal_speed=1e-5"])
    model = vmdg.Model(deck.initial.build(deck.space()), [*deck.operators, Friction()], "array")
    assert first(model, [5, 0, 0], near=1)[0] == pytest.approx(
        np.sqrt(1 - 0.05**2) - 0.05j, rel=1e-6
    )

    gas = [f"species.electrons.{setting}" for setting in ("charge=0", "collision_rate=50")]
    sound = first(vmdg.load_deck("landau", gas), [1, 0, 0], near=0.2)[0]
    # In one velocity, sound travels at sqrt(3) v_th, and decays at k^2 v_th^2 / 3 nu.
    assert sound.real == pytest.approx(0.1 * np.sqrt(3), rel=1e-5)
    assert sound.imag == pytest.approx(-0.01 / 150, rel=1e-3)


@pytest.mark.parametrize(("name", "k", "rate"), [("weibel", 1, 0.15087), ("landau", 5, -0.15336)])
def test_a_run_from_an_eigenmode_grows_at_its_rate_from_the_first_step(name, k, rate):
    deck = vmdg.load_deck(name, [f"eigenmode={{k=[{k}, 0, 0], amplitude=1e-6}}", "mesh.cells=12"])
    history = run(deck, until=2, every=0.1)[1]
    size = np.hypot(history["probe_wave_re"], history["probe_wave_im"])
    assert size[0] == pytest.approx(0.5e-6, rel=1e-3)
    assert np.diff(np.log(size)) / 0.1 == pytest.approx(rate, rel=0.01)


@pytest.mark.slow
def test_a_sheet_tears_at_the_rate_that_a_run_from_its_eigenmode_shows():
    small = ["mesh.cells=[10, 4]", "species.background_ions=", "species.background_electrons="]
    small += ["species.electrons.modes=[4, 4, 4]", "species.ions.modes=[5, 4, 4]"]
    modes = vmdg.waves(vmdg.load_deck("tearing", small), [0, 0.4 / 1.5, 0])
    normal = abs(modes.eigenfunction[0].sel(component="Bx"))
    assert (
        normal.values == pytest.approx(normal.values[::-1], abs=1e-3)
        and normal[0] < 0.2 * normal.max()
    )
    seeded = vmdg.load_deck("tearing", [*small, "eigenmode={k=[0, 'ky', 0], amplitude=1e-4}"])
    history, rate = run(seeded, 30, 10)[1], float(modes.growth_rate[0])
    size = np.hypot(history["probe_tearing_re"], history["probe_tearing_im"])
    assert np.log(size[1] / size[0]) / 10 == pytest.approx(rate, rel=0.01)
    assert np.log(size[3] / size[0]) / 30 == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("sides", [None, (vmdg.Wall(), vmdg.Open())])
@pytest.mark.parametrize(("cells", "degree"), [(5, 2), (4, 0), (1, 3)])
def test_the_factors_of_a_line_solve_its_matrix(cells, degree, sides):
    state = random_state([cells], degree, [(4, 3, 3)], boundaries=sides and {"x": sides})
    model, size = vmdg.Model(state, full_stack(), "array"), state.space.size
    kept = {name: np.arange(block.mode_count) for name, block in state.space.blocks.items()}
    matrix = Assembly(state.space, kept, model.boundary_images(kept)).transport(model.terms)
    matrix = matrix - (1 + 2j) * sparse.eye_array(size)
    solution = LineFactors(matrix, state.space).solve(state.array + 0j)
    assert matrix @ solution == pytest.approx(state.array, abs=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["landau", "--k=1,0"], "expected 3 components"),
        (["landau", "--k=1,0,0", "--near=fast"], "expected a complex number"),
        (["landau", "--k=1,0,0", "--set=absorber.rate=1"], "AbsorbingLayer is array code"),
        (["tearing", "--k=1,1,0"], "KX must be 0"),
        (["tearing", "--k=0,1,0", "--set=species.ions.modes=[64, 64, 64]"], "unknowns, and needs"),
    ],
)
def test_what_cannot_be_solved_is_refused(arguments, message, vmdg_command):
    status, _, error = vmdg_command("waves", *arguments)
    assert status == 2 and message in error


def test_a_state_that_is_no_equilibrium_is_said_to_be_none():
    with pytest.warns(vmdg.VmdgWarning, match="no equilibrium"):
        vmdg.waves(vmdg.load_deck("landau", ["species.electrons.drift=[0.05, 0, 0]"]), [5, 0, 0])
