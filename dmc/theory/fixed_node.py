"""The fixed-node reference of any one-dimensional model: H with walls at the nodes of ψ_I."""

import dataclasses

import numpy as np

from dmc.theory.elements import Modes, solve
from dmc.theory.pockets import Function, Pocket, find_pockets
from dmc.theory.spectrum import Array, Domain, Spectrum

_DEGREE, _CHECK_DEGREE = 14, 20
_MOST_ELEMENTS, _MOST_ROUNDS, _MOST_POCKETS = 32, 30, 40
_UNRESOLVED = 1e-10  # share of a kinetic energy in an element's two highest polynomials
_TRIAL_TAIL = 1e-9  # where ψ_I is cut, against its peak in the pocket
_DECAY = 16.0  # where a bound state is cut, in e-foldings past its turning point
_NEGLIGIBLE = 1e-16  # a pocket's mass, against the ground state's squared overlap
# At a cusp of ψ_I, E_DMC(t) starts like √t, which no mesh follows all the way down to t = 0.
_SHORTEST_TIME = 1e-4  # over the trial function's energy scale
# Near a singularity two degrees differ by less than either's error, hence the margin on 1e-6.
_TOLERANCE = 2e-7


def fixed_node_spectrum(
    potential: Function, trial: Function, extent: tuple[float, float]
) -> Spectrum | None:
    """The levels of all nodal pockets together, or None if they do not converge to 1e-6.

    `potential` and `trial` give V and ψ_I at an array of x, for a mass of 1. `trial` is signed, of
    order 1 at its peak, and 0 outside the model's domain. `extent` is roughly the interval where
    ψ_I² lies: it centres and scales the search, but does not bound it.
    """
    if not -np.inf < extent[0] < extent[1] < np.inf:
        return None
    try:
        with np.errstate(all="ignore"):
            return _checked_spectrum(potential, lambda x: np.nan_to_num(trial(x)), extent)
    except np.linalg.LinAlgError:
        return None


def _checked_spectrum(
    potential: Function, trial: Function, extent: tuple[float, float]
) -> Spectrum | None:
    pockets: list[Pocket] = []
    rough: list[Modes] = []
    fine: list[Modes] = []
    meshes: list[Array] = []
    found = find_pockets(potential, trial, extent)
    for pocket in sorted(found, key=lambda p: -p.mass):
        if fine and _is_negligible(pocket, min(fine, key=lambda modes: modes.levels[0])):
            continue
        if len(pockets) == _MOST_POCKETS or not _trial_dies_out(pocket):
            return None
        mesh, modes = _adapted(potential, trial, pocket)
        pockets.append(pocket)
        meshes.append(mesh)
        rough.append(modes)
        fine.append(solve(potential, trial, mesh, _CHECK_DEGREE))
    if not pockets:
        return None

    lowest = int(np.argmin([modes.levels[0] for modes in fine]))
    # The ground state's kinetic energy is a scale that no constant added to V can change.
    scale = np.sum(fine[lowest].slopes[:, :, 0] ** 2)
    spectrum, check = _merged(fine, _TOLERANCE * scale), _merged(rough, _TOLERANCE * scale)
    ground = spectrum.ground_energy
    if not all(map(_is_confined, pockets, [ground] * len(pockets))):
        return None

    shortest = _SHORTEST_TIME / (scale + spectrum.energy_at(0.0) - ground)
    times = np.concatenate([[0], np.geomspace(shortest, 1e4 / scale, 50), [np.inf]])
    energies = spectrum.energy_at(times)
    errors = np.abs(energies - check.energy_at(times))
    norm = sum(np.sum(modes.overlaps**2) for modes in fine)
    errors[0] += abs(energies[0] - sum(modes.trial_energy for modes in fine) / norm)
    if not np.all(errors <= _TOLERANCE * (scale + energies - ground)):
        return None

    # Two pockets' ground states join into an eigenfunction of H just if they share their level.
    # With more nodes than one, that eigenfunction is not the lowest of any symmetry.
    lowest_pockets = sum(modes.levels[0] <= ground + _TOLERANCE * scale for modes in fine)
    return dataclasses.replace(
        spectrum,
        domain=_domain(pockets, meshes),
        has_exact_nodes=bool(lowest_pockets == len(found) <= 2),
    )


def _domain(pockets: list[Pocket], meshes: list[Array]) -> Domain:
    edges = np.unique(np.concatenate(meshes))
    zeros = [np.array(pocket.ends)[list(pocket.walled)] for pocket in pockets]
    kinks = [pocket.kinks for pocket in pockets]
    return Domain(edges, *(np.intersect1d(np.concatenate(at), edges) for at in (zeros, kinks)))


def _is_negligible(pocket: Pocket, lowest: Modes) -> bool:
    """Whether the pocket can neither hold the ground state nor show in E_DMC(t)."""
    too_high = pocket.potential.min() > lowest.levels[0]
    return bool(too_high and pocket.mass <= _NEGLIGIBLE * lowest.overlaps[0] ** 2)


def _trial_dies_out(pocket: Pocket) -> bool:
    small = pocket.amplitude[[0, -1]] <= _TRIAL_TAIL * pocket.amplitude.max()
    return bool(np.all(small | pocket.walled))


def _is_confined(pocket: Pocket, energy: float) -> bool:
    """Whether a state of this energy dies out before any end of the pocket that is not a wall."""
    inside = np.array(_reach(pocket, energy)) != pocket.ends
    return bool(pocket.potential.min() > energy or np.all(inside | pocket.walled))


def _adapted(potential: Function, trial: Function, pocket: Pocket) -> tuple[Array, Modes]:
    """Widen the mesh until it holds the two lowest states, and halve what it does not resolve."""
    mesh = _first_mesh(pocket)
    modes = solve(potential, trial, mesh, _DEGREE)
    for _ in range(_MOST_ROUNDS):
        # A narrow box overstates the levels and so their reach: at most double it on each side.
        low, high = _reach(pocket, modes.levels[1])
        width = mesh[-1] - mesh[0]
        wider = []
        if low < mesh[0]:
            wider.append(max(min(low, mesh[0] - width / 50), mesh[0] - width, pocket.ends[0]))
        if high > mesh[-1]:
            wider.append(min(max(high, mesh[-1] + width / 50), mesh[-1] + width, pocket.ends[1]))
        halves = ((mesh[:-1] + mesh[1:]) / 2)[_unresolved_share(modes) > _UNRESOLVED]
        refined = _with_kinks(pocket, np.concatenate([mesh, wider, halves]))
        if refined.size == mesh.size or refined.size > _MOST_ELEMENTS + 1:
            break
        mesh, modes = refined, solve(potential, trial, refined, _DEGREE)
    return mesh, modes


def _first_mesh(pocket: Pocket) -> Array:
    """Elements for each flank of ψ_I and for each of its tails."""
    x = np.concatenate([pocket.ends[:1], pocket.x, pocket.ends[1:]])
    amplitude = np.pad(pocket.amplitude / pocket.amplitude.max(), 1)
    tails, body = np.flatnonzero(amplitude > _TRIAL_TAIL), np.flatnonzero(amplitude > 0.01)
    low, high = x[tails[0] - 1], x[tails[-1] + 1]
    inner = x[[body[0], amplitude.argmax(), body[-1]]]
    clearance = np.minimum(inner - low, high - inner)
    points = np.append([low, high], inner[clearance > 0.05 * (inner[2] - inner[0])])
    return _with_kinks(pocket, points)


def _with_kinks(pocket: Pocket, points: Array) -> Array:
    kinks = pocket.kinks[(pocket.kinks > points.min()) & (pocket.kinks < points.max())]
    return np.union1d(points, kinks)


def _reach(pocket: Pocket, energy: float) -> tuple[float, float]:
    """The interval outside which a state of this energy has died out, by the WKB estimate."""
    excess = pocket.potential - energy
    allowed = np.flatnonzero(excess <= max(0, excess.min()))
    # Capped, so that one huge term does not swallow the rest of the sum.
    steps = np.minimum(np.sqrt(2 * np.maximum(excess, 0))[1:] * np.diff(pocket.x), _DECAY / 4)
    action = np.append(0, np.cumsum(steps))
    below = pocket.x[action < action[allowed[0]] - _DECAY]
    above = pocket.x[action > action[allowed[-1]] + _DECAY]
    return below[-1] if below.size else pocket.ends[0], above[0] if above.size else pocket.ends[1]


def _unresolved_share(modes: Modes) -> Array:
    """Per element, the worst error estimate among φ_0, φ_1 and exp(−tH)ψ_I at many times."""
    excitations = modes.levels - modes.levels[0]
    squares = modes.overlaps**2
    energy_scale = np.sum(modes.slopes[:, :, 0] ** 2) + squares @ excitations / squares.sum()
    times = np.append(0, np.geomspace(_SHORTEST_TIME / energy_scale, 1 / excitations[1], 16))
    evolved = modes.overlaps[:, None] * np.exp(-np.outer(excitations, times))
    energy = np.concatenate([modes.slopes[:, :, :2], modes.slopes @ evolved], axis=2) ** 2
    return np.max(energy[:, -2:].sum(axis=1) / energy.sum(axis=(0, 1)), axis=1)


def _merged(pockets: list[Modes], resolution: float) -> Spectrum:
    """One spectrum, in which levels that equal the lowest, as in mirror pockets, count as one."""
    levels = np.concatenate([modes.levels for modes in pockets])
    squares = np.concatenate([modes.overlaps for modes in pockets]) ** 2
    order = np.argsort(levels)
    levels, squares = levels[order], squares[order] / squares.sum()
    excited = levels > levels[0] + resolution
    return Spectrum(
        np.append(levels[0], levels[excited]), np.append(squares[~excited].sum(), squares[excited])
    )
