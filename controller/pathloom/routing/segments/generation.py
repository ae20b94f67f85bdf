"""Column generation: closes the last of the gap, and then takes away the waypoints that the plan can do without."""

import math

import numpy as np
from scipy.special import softmax

from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.segments.lists import Lists
from pathloom.routing.segments.program import Program
from pathloom.routing.segments.search import GAP, SLOW_GAP, Search

_TOLL = 0.01  # At first, a waypoint on every demand would cost this share of the utilisation.
_LEAST_TOLL = 1e-5
_DETOUR = 0.1  # The length of a demand of mean size and length costs this share of a toll.
_IDLE_ROUNDS = 3  # after which a move leaves the program
_PATIENCE = 3  # rounds in which the gap, or else the number of steered demands, must shrink


def generate(search: Search) -> None:
    _close_gap(search)
    _steer_fewer(search)
    _balance_splits(search)


def _close_gap(search: Search) -> None:
    program, toll, gaps = Program(search.routers, search.lists), _TOLL, [search.gap]
    while search.gap > GAP:
        added = _round(search, program, (_floor(search), math.inf), toll)
        gaps.append(search.gap)
        has_slowed = len(gaps) > _PATIENCE and gaps[-1] > 0.9 * gaps[-1 - _PATIENCE]
        if (has_slowed and search.gap <= SLOW_GAP) or (not added and toll == _LEAST_TOLL):
            return
        if not added or gaps[-1] > 0.9 * gaps[-2]:  # It may be the toll that keeps the gap open.
            toll = max(toll / 3, _LEAST_TOLL)


def _steer_fewer(search: Search) -> None:
    """With the utilisation held where it is, minimise the tolls, and among equals the length of the detours."""
    routers = search.routers
    charges = routers.lengths * routers.problem.capacities
    charges *= _DETOUR * _TOLL * search.utilisation / (charges * search.usage).sum()
    program, steered = Program(routers, search.lists, charges), [search.lists.steered()]
    held = max(search.utilisation, _floor(search))
    while len(steered) <= _PATIENCE or steered[-1] < 0.98 * steered[-1 - _PATIENCE]:
        if not _round(search, program, (held, held), _TOLL):
            return
        steered.append(search.lists.steered())


def _balance_splits(search: Search) -> None:
    """Find the best rates for the demands that are split, and steer no others."""
    program = Program(search.routers, search.lists)
    if program.solve(search.utilisation, (0.0, math.inf), 1e-9 * search.utilisation, search.deadline) is not None:
        search.offer(program.lists())


def _floor(search: Search) -> float:
    """The utilisation below which no further demand is worth steering."""
    return max(search.bound * (1 + GAP / 2), search.enough * (1 - 1e-6))


def _round(search: Search, program: Program, allowed: tuple[float, float], toll: float) -> int:
    """Solve the program, and add the moves that its prices favour. Returns how many."""
    toll *= search.utilisation / len(program.homes)
    weights = program.solve(search.utilisation, allowed, toll, search.deadline)
    if weights is None:
        return 0
    usage = search.offer(program.lists())
    # The dual solution leaves most arcs free of charge. Among those, the idle ones are the better choice.
    weights += max(weights.sum(), 1e-3) * GAP / 10 * softmax(10 * usage / usage.max())
    moves = _promising(search, program, weights, toll)
    program.drop(program.idle >= _IDLE_ROUNDS)
    program.add(moves)
    return len(moves)


def _promising(search: Search, program: Program, weights: Floats, toll: float) -> Lists:
    """The lists that save most, beside the cheapest that the program has for their demands. As many as it has arcs."""
    cheapest, homes, moves = search.price(weights), program.homes, program.moves
    tolls = toll / homes.rates
    savings, nodes = cheapest.savings(homes, tolls)
    np.minimum.at(savings, moves.owners, cheapest.savings(moves, tolls[moves.owners])[0])
    savings *= homes.rates
    owners = np.flatnonzero(savings > 0.01 * toll)
    owners = owners[np.argsort(-savings[owners])[: len(weights)]]
    return Lists(owners, nodes[owners], np.zeros(len(owners)))
