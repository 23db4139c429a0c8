"""Small solvers with thresholds, kinks and resonances. Each maps an (n, d) array in its own units to n outputs.

`DEVELOPMENT` was in view while the defaults were designed. `HELD_OUT` was not, and should stay out of any tuning.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy import cos, exp, pi, sin

from benchmarks.problems import Array, Problem


def _runge_kutta(
    rates: Callable[..., list[Array]], start: list[Array], step: Array | float, steps: int
) -> Iterator[Array]:
    """The state after each classical fourth-order step. `rates` takes the time and the state's components."""
    state = np.array(start, dtype=float)
    for count in range(steps):
        t = count * step
        k1 = np.array(rates(t, *state))
        k2 = np.array(rates(t + step / 2, *(state + step / 2 * k1)))
        k3 = np.array(rates(t + step / 2, *(state + step / 2 * k2)))
        k4 = np.array(rates(t + step, *(state + step * k3)))
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        yield state


def duffing(x: Array) -> Array:
    """The root-mean-square swing of a hardening spring, driven through its resonance, over cycles 9 to 12."""
    frequency, damping, hardening, force = x.T

    def rates(t: Array, u: Array, v: Array) -> list[Array]:
        return [v, force * cos(frequency * t) - 2 * damping * v - u - hardening * u**3]

    path = np.array(list(_runge_kutta(rates, [0 * force, 0 * force], 2 * pi / frequency / 32, 12 * 32)))
    return np.sqrt(np.mean(path[-4 * 32 :, 0] ** 2, axis=0))


def epidemic(x: Array) -> Array:
    """The share infected within 300 days in an SEIR model, which is nearly 0 below the outbreak threshold."""
    contacts, incubation, illness, immune, distancing = x.T

    def rates(_: float, s: Array, e: Array, i: Array) -> list[Array]:
        infections = contacts * s * i * (1 - distancing * i / (i + 0.01))
        return [-infections, infections - e / incubation, e / incubation - i / illness]

    *_, end = _runge_kutta(rates, [1 - immune, 0 * immune, 0 * immune + 1e-4], 1.0, 300)
    return np.asarray(1 - immune - end[0])


def buckling(x: Array) -> Array:
    """The buckling load of a tapered column on an elastic bed with a brace. It has kinks where the mode changes."""
    length, taper, bed, brace, place = (column[:, None, None] for column in x.T)
    s, waves = (np.arange(64) + 0.5) / 64, pi * np.arange(1, 11)[:, None]
    modes, at_brace = sin(waves * s), sin(waves * place)
    bending = (waves**2 * modes * (1 + taper * s) ** 3) @ (waves**2 * modes).T / 64 / length**3
    stiffness = bending + bed * length / 2 * np.eye(10) + brace * at_brace * at_brace.swapaxes(1, 2)
    return np.linalg.eigvalsh(stiffness * 2 * length / (waves * waves.T))[:, 0]


def projectile(x: Array) -> Array:
    """The range of a sphere in a wind, whose drag falls sharply past a critical Reynolds number."""
    speed, angle, diameter, density, wind, height = x.T

    def rates(_: Array, across: Array, up: Array, u: Array, v: Array) -> list[Array]:
        air = np.hypot(u - wind, v)
        drag = 0.3 - 0.18 * np.tanh((air * diameter / 1.5e-5 - 3e5) / 5e4)
        braking = 0.9 * drag * air / (density * diameter)
        return [u, v, -braking * (u - wind), -9.81 - braking * v]

    start = [0 * speed, height, speed * cos(angle), speed * sin(angle)]
    path = np.array(list(_runge_kutta(rates, start, (speed * sin(angle) / 4 + 4) / 200, 200)))
    landed, each = (path[:, 1] < 0).argmax(axis=0), np.arange(len(x))
    before, after = path[landed - 1, :, each].T, path[landed, :, each].T
    return np.asarray(before[0] + (after[0] - before[0]) * before[1] / (before[1] - after[1]))


def runaway(x: Array) -> Array:
    """The peak temperature rise of a cooled batch reactor, in Semenov's units, across the runaway threshold."""
    heat, cooling, activation, start, order = x.T

    def rates(_: float, left: Array, temperature: Array) -> list[Array]:
        reaction = np.maximum(left, 0) ** order * exp(temperature / (1 + temperature / activation))
        # Time is stretched where the reaction is quick, which keeps the steps stable.
        pace = 1 / (1 + reaction)
        return [-reaction * pace, (heat * reaction - cooling * temperature) * pace]

    path = np.array(list(_runge_kutta(rates, [1 + 0 * heat, start], 0.005, 500)))
    return np.asarray(path[:, 1].max(axis=0))


def heat_shield(x: Array) -> Array:
    """The final temperature behind a radiating slab that melts: the heat equation in its enthalpy form."""
    flux, thickness, conductivity, latent, melting, emissivity = x.T
    cells, capacity = 12, 2e6
    width = thickness / cells

    def temperatures(enthalpy: Array) -> Array:
        return np.asarray(np.minimum(enthalpy, np.maximum(melting, enthalpy - latent)))

    def rates(_: float, *enthalpy: Array) -> list[Array]:
        t = temperatures(np.array(enthalpy))
        inflow = np.vstack([flux - 5.67e-8 * emissivity * t[0] ** 4, conductivity * (t[:-1] - t[1:]) / width, 0 * flux])
        return list((inflow[:-1] - inflow[1:]) / (width * capacity))

    *_, end = _runge_kutta(rates, [300 + 0 * flux] * cells, 0.25, 480)
    return temperatures(end[-1])


def absorber(x: Array) -> Array:
    """The highest resonance peak of a mass with a tuned absorber. It has a kink where the two peaks trade places."""
    mass, tuning, damping, own_damping = (column[:, None] for column in x.T)
    w = np.linspace(0.5, 1.6, 1500)
    coupling = mass * (tuning**2 + 2j * damping * tuning * w)
    response = 1 / (1 - w**2 + 2j * own_damping * w - mass * w**2 * coupling / (coupling - mass * w**2))
    return np.asarray(np.abs(response).max(axis=1))


def blast(x: Array) -> Array:
    """The largest deflection of a wall that yields under a pressure pulse: one elastic-plastic degree of freedom."""
    peak, duration, stiffness, strength, hardening, mass, damping = x.T
    u, v, force, largest = np.zeros((4, len(x)))
    for t in (np.arange(3000) + 0.5) * 0.005:
        load = peak * np.maximum(1 - t / duration, 0)
        v += 0.005 * (load - (1 - hardening) * force - hardening * stiffness * u - damping * v) / mass
        u += 0.005 * v
        force = np.clip(force + stiffness * 0.005 * v, -strength, strength)
        largest = np.maximum(largest, u)
    return np.asarray(largest)


DEVELOPMENT = {
    "duffing": Problem(duffing, [(0.6, 1.8), (0.08, 0.3), (0, 0.4), (0.1, 0.6)]),
    "epidemic": Problem(epidemic, [(0.15, 0.7), (2, 7), (3, 9), (0, 0.6), (0, 0.6)]),
    "buckling": Problem(buckling, [(1, 2.5), (0, 0.8), (0, 200), (0, 300), (0.2, 0.8)]),
    "projectile": Problem(projectile, [(20, 100), (0.2, 1.2), (0.04, 0.2), (300, 3000), (-10, 10), (1, 20)]),
}

HELD_OUT = {
    "runaway": Problem(runaway, [(4, 12), (5, 30), (10, 40), (0, 1), (1, 2)]),
    "heat_shield": Problem(heat_shield, [(5e4, 3e5), (0.015, 0.03), (1, 5), (50, 400), (450, 700), (0.3, 0.9)]),
    "absorber": Problem(absorber, [(0.02, 0.2), (0.7, 1.2), (0.03, 0.3), (0.01, 0.06)]),
    "blast": Problem(blast, [(0.3, 2), (0.5, 5), (1, 4), (0.6, 1.5), (0.02, 0.2), (0.5, 2), (0.02, 0.2)]),
}
