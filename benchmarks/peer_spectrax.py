"""SPECTRAX's side of peer.py, which runs it in SPECTRAX's environment: JSON in, JSON out."""

import json
import sys
import time
from pathlib import Path

import diffrax
import numpy as np
import spectrax


def solve(parameters, **options):
    started = time.perf_counter()
    fields = np.asarray(spectrax.simulation(parameters, **options)["Fk"])
    return fields, time.perf_counter() - started


def plasma(shape, modes, species, length):
    """Maxwellians (charge, mass, thermal speeds). Arrays are [mode, ky, kx, kz], centred."""
    count, scales = int(np.prod(modes)), np.sqrt(2) * np.array([speeds for _, _, speeds in species])
    coefficients = np.zeros((count * len(species), *shape), complex)
    coefficients[(slice(None, None, count), *(n // 2 for n in shape))] = 1 / scales.prod(axis=1)
    parameters = {
        "Lx": length,
        "Ly": length,
        "qs": np.array([float(charge) for charge, _, _ in species]),
        "Omega_cs": np.array([1 / mass for _, mass, _ in species]),
        "alpha_s": scales.ravel(),
        "u_s": np.zeros(scales.size),
        "Ck_0": coefficients,
        "Fk_0": np.zeros((6, *shape), complex),
    }
    sizes = dict(zip(("Ny", "Nx", "Nz", "Nn", "Nm", "Np"), (*shape, *modes), strict=True))
    return parameters, sizes | {"Ns": len(species)}


def speed(grid):
    """An update is one real grid value. Two run lengths are subtracted, to leave out set-up."""
    species = [(-1, 1, [0.177] * 3), (1, 25, [0.035] * 3)]
    parameters, sizes = plasma((grid, grid, 1), (10, 10, 10), species, 50.0)
    parameters["Fk_0"][3:, grid // 2, grid // 2 - 1 : grid // 2 + 2] = 0.1
    options = {"timesteps": 2, "dt": 0.0625, "solver": diffrax.Bosh3(), "adaptive_time_step": False}
    seconds = [
        solve(parameters | {"t_max": steps / 16}, **sizes, **options)[1]
        for steps in (1, 1, 7, 1, 7)
    ]
    values = grid**2 * 2006
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return {
        "speed": 3 * 6 * values / (min(seconds[2::2]) - min(seconds[1::2])),
        "states": peak / (8 * values),
    }


def linear_wave(case, modes, end, every, nu, **_):
    """Three Fourier modes, the fewest that hold one wave."""
    speeds, k, component = ([0.1] * 3, 5, 0) if case == "landau" else ([0.1, 0.3, 0.1], 1, 5)
    parameters, sizes = plasma((1, 3, 1), modes, [(-1, 1, speeds)], 2 * np.pi / k)
    if case == "landau":
        parameters["Ck_0"][0, 0, ::2, 0] = 5e-5 * parameters["Ck_0"][0, 0, 1, 0]
    parameters["Fk_0"][component, 0, ::2, 0] = np.array([-1j, 1j]) * (
        1e-5 if case == "landau" else 5e-9
    )
    trials, first = [], None
    for tolerance in (1e-10, 1e-10, 1e-8, 1e-6):
        settings = parameters | {"t_max": float(end), "nu": float(nu), "ode_tolerance": tolerance}
        fields, seconds = solve(settings, **sizes, timesteps=round(end / every) + 1)
        first = first or seconds
        resolution = f"{modes}, 3 Fourier modes, tolerance {tolerance}"
        amplitude = fields[:, component, 0, 2, 0].imag.tolist()
        trials.append(
            {
                "amplitude": amplitude,
                "seconds": seconds,
                "with compiling": first,
                "resolution": resolution,
            }
        )
    return trials


request = json.loads(sys.argv[1])
print(json.dumps(speed(request["grid"]) if request["case"] == "speed" else linear_wave(**request)))
