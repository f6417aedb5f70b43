import os
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import weak_form
from support.cases import (
    ENGINES,
    ROOT,
    SHAPES,
    full_stack,
    on_grids,
    python,
    random_state,
    rate_of,
    relative_difference,
    smooth_deck,
)

import vmdg
from vmdg.integrators.system import Combination, Update


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize("dimensions", SHAPES)
@pytest.mark.parametrize(("flux", "graded"), [("central", False), ("upwind", True)])
def test_rate_equals_the_weak_form_by_quadrature(dimensions, flux, graded, kernels):
    state = random_state(*SHAPES[dimensions], graded=graded)
    rate = rate_of(state, full_stack(flux, 0.7), kernels)
    for name, expected in weak_form.right_hand_side(state, flux == "upwind", 0.7).items():
        assert relative_difference(rate[name].reshape(expected.shape), expected) < 1e-12


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize(
    "shape",
    [
        ([3], 0, [(2, 1, 1)]),
        ([11], 8, [(19, 1, 2)]),
        ([2, 2], 6, [(2, 3, 1)]),
        ([1, 2, 2], 4, [(3, 2, 2)]),
        ([2, 3], 1, [(5, 4, 9)]),
    ],
)
@pytest.mark.slow
def test_rate_is_right_at_extreme_degrees_and_modes(shape, kernels):
    state = random_state(*shape)
    rate = rate_of(state, full_stack("upwind", 0.7), kernels)
    for name, expected in weak_form.right_hand_side(state, True, 0.7).items():
        assert relative_difference(rate[name].reshape(expected.shape), expected) < 1e-12


LONG_LINES = [
    ([11], 2, (33, 1, 1), True),
    ([9], 1, (24, 1, 1), False),
    ([2, 3], 1, (1, 13, 1), False),
]


def check_weak_form(cells, degree, modes, shifted=True):
    state = random_state(cells, degree, [modes], graded=True)
    if not shifted:
        centred = vmdg.HermiteBasis(modes, state.bases["s0"].scale)
        state = vmdg.State(state.space, {"s0": centred}, state.array)
    found = rate_of(state, full_stack("upwind", 0.7), "fused")["s0"]
    expected = weak_form.right_hand_side(state, True, 0.7)["s0"]
    assert relative_difference(found.reshape(expected.shape), expected) < 1e-12


@pytest.mark.parametrize("line", LONG_LINES)
def test_rate_is_right_where_the_modes_are_one_long_line(line):
    check_weak_form(*line)


def check_large_batches():
    """So many modes overflow the weak form's polynomials. The cells end in a short batch."""
    state = random_state([43], 1, [(256, 1, 1)], graded=True)
    fused, array = (rate_of(state, full_stack(), kernels).array for kernels in ENGINES)
    assert relative_difference(fused, array) < 1e-12


def test_rate_is_right_where_a_long_line_takes_many_faces_at_once():
    check_large_batches()


# Rows of whole cache lines in even and odd counts, a ragged row, and narrow vectors across a line.
PAIRED = [([5], 2, (8, 2, 2)), ([3, 4], 1, (7, 4, 4)), ([3, 2], 1, (3, 5, 5)), ([4], 3, (7, 2, 4))]


@pytest.mark.parametrize("shape", PAIRED)
def test_rate_is_right_where_two_groups_of_modes_are_taken_together(shape):
    check_weak_form(*shape)


@pytest.mark.parametrize("shape", [*LONG_LINES[:2], PAIRED[1]])
def test_long_lines_and_paired_groups_are_right_in_single_precision(shape):
    cells, degree, modes = shape[:3]
    state = random_state(cells, degree, [modes], precision="float32")
    fused, array = (rate_of(state, full_stack(), kernels).array for kernels in ENGINES)
    assert relative_difference(fused, array) < 1e-5


def test_a_flux_that_is_not_symmetric_is_not_taken_for_a_symmetric_one():
    class OneWay:
        def terms(self, space, bases):
            yield vmdg.Flux("s0", 0, bases["s0"].derivative(0))

    state = random_state([5], 1, [(4, 4, 2)])
    fused, array = (rate_of(state, [OneWay()], kernels).array for kernels in ENGINES)
    assert relative_difference(fused, array) < 1e-12


# One line; several slabs, with a moment in several pieces; and planes that a series reads across.
GRIDS = [([11], 2, [(33, 1, 1)]), ([2], 1, [(12, 15, 3)]), ([2, 2], 1, [(3, 12, 17)])]


def check_grids(shape):
    state = on_grids(random_state(*shape))
    fused, array = (rate_of(state, full_stack(), kernels).array for kernels in ENGINES)
    assert relative_difference(fused, array) < 1e-12


@pytest.mark.parametrize("shape", GRIDS)
def test_fused_equals_array_on_grids(shape):
    check_grids(shape)


@settings(max_examples=10)
@given(
    cells=st.lists(st.sampled_from([1, 2, 3, 9]), min_size=1, max_size=3),
    degree=st.integers(0, 3),
    modes=st.tuples(*[st.sampled_from([1, 2, 3, 5, 7, 9])] * 3),
    precision=st.sampled_from(["float64", "float32"]),
)
def check_engines_agree(cells, degree, modes, precision):
    state = random_state(cells, degree, [modes], graded=True, precision=precision, threads=3)
    random = np.random.default_rng(1)
    base, first, second = (random.normal(size=state.space.size).astype(precision) for _ in range(3))
    results = []
    for kernels in ENGINES:
        out = first.copy()
        update = Update(
            out, base, [out, second], Combination((0.3, -0.6, 0.01), (0.2, 0.1, 0.02), True)
        )
        results.append(
            (out, vmdg.Model(state, full_stack(), kernels).evaluate(0, state.array, update))
        )
    for fused, array in zip(*results, strict=True):
        assert relative_difference(fused, array) < {"float64": 1e-12, "float32": 1e-4}[precision]


def test_fused_equals_array_on_random_shapes():
    check_engines_agree()


@pytest.mark.slow
def test_generated_c_is_clean_under_address_sanitizer():
    def runtime(name):
        asked = subprocess.run(["cc", f"-print-file-name={name}"], capture_output=True, text=True)
        return asked.stdout.strip()

    if not os.path.isabs(runtime("libasan.so")) and not os.environ.get("CI"):
        pytest.skip("this compiler has no AddressSanitizer library to preload")
    environment = os.environ | {
        "LD_PRELOAD": runtime("libasan.so"),
        "ASAN_OPTIONS": "detect_leaks=0",
        "VMDG_CFLAGS": "-fsanitize=address -O0",
        "PYTHONPATH": f"{ROOT / 'tests'}:{ROOT / 'tests/framework/engines'}",
    }
    # Without the slack that aligns arrays, so that one number too far is caught.
    prelude = (
        "import conftest, numpy, test_engines\n"
        "from vmdg.backends.libraries import NumpyBackend\n"
        "NumpyBackend.zeros = lambda self, shape: numpy.zeros(shape, self.precision)\n"
    )
    settings = [
        "boundaries.x=open",
        "species.electrons.collision_rate=0.1",
        "external.E=['1e-4*cos(5*x - t)', 0, 0]",
    ]
    replayed = f"test_engines.vmdg.load_deck('landau', {settings}).simulation().run(5)"
    relaxed = ["boundaries.x=open", "time.conserve_energy=true"]
    replayed += f"\ntest_engines.vmdg.load_deck('landau', {relaxed}).simulation().run(5)"
    lines = "for line in test_engines.LONG_LINES: test_engines.check_weak_form(*line)"
    lines += "\ntest_engines.check_large_batches()"
    lines += "\nfor shape in test_engines.PAIRED: test_engines.check_weak_form(*shape)"
    lines += "\nfor shape in test_engines.GRIDS[:2]: test_engines.check_grids(shape)"
    python(f"{prelude}test_engines.check_engines_agree()\n{replayed}\n{lines}", env=environment)
    overrun = (
        "state = test_engines.random_state([9], 1, [(5, 3, 3)])\n"
        "model = test_engines.vmdg.Model(state, [test_engines.vmdg.Hypercollisions(1)], 'fused')\n"
        "model._systems['s0'].engine._tables['table'].resize(1, refcheck=False)\n"
        "model(0, state.array)"
    )
    with pytest.raises(AssertionError, match="AddressSanitizer"):
        python(prelude + overrun, env=environment)


@pytest.mark.parametrize("kernels", ENGINES)
def test_a_nan_reaches_only_the_face_neighbours_of_its_cell(kernels):
    state = random_state([6], *SHAPES[1][1:])
    state["s0"][2] = np.nan
    rate = rate_of(state, full_stack(), kernels)
    assert np.isfinite(rate["s0"][[0, 4, 5]]).all() and np.isfinite(rate["s1"]).all()
    assert np.isfinite(rate_of(state, [vmdg.LorentzForce()], kernels)["s0"][[1, 3]]).all()


@pytest.mark.parametrize("kernels", ENGINES)
def test_results_do_not_depend_on_the_thread_count(kernels):
    deck, finals = smooth_deck(2, "mesh.cells=[40, 33]", "time.tolerance=1e-5"), []
    for threads in (1, 3):
        simulation = deck.simulation(threads=threads, kernels=kernels)
        simulation.run(0.05)
        finals.append(simulation.state.array)
    assert np.array_equal(*finals)


def test_kernels_leave_denormals_working_outside():
    rate_of(random_state(*SHAPES[1]), full_stack(), "fused")
    assert np.float64(1e-310) * 2 > 0


def test_kernel_source_holds_no_physical_value_or_cell_count():
    first, second = random_state(*SHAPES[2], seed=1), random_state([7, 5], *SHAPES[2][1:], seed=2)
    sources = vmdg.Model(first, full_stack(rate=1), "fused").kernel_sources()
    assert sources == vmdg.Model(second, full_stack(rate=2), "fused").kernel_sources()
    assert "void sweep(" in sources["s0"]


def test_a_step_allocates_nothing_of_the_size_of_the_state():
    import tracemalloc

    deck = smooth_deck(
        2, "mesh.cells=[16, 16]", "time.tolerance=1e-5", "species.ions.modes=[9, 9, 9]"
    )
    simulation = deck.simulation(kernels="fused")
    simulation.run(0.01)
    tracemalloc.start()
    simulation.run(0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < simulation.state.array.nbytes / 10
