"""Improves labels one switch at a time."""

import numpy as np

from pathloom.encoding.labels.codes import binary_places, cheapest_lengths, shortest_length, spare
from pathloom.encoding.labels.problem import Lengths, Problem, Tally
from pathloom.model.search import Deadline

# The longest path alone is a flat landscape. The sum of base ** bits over all paths is not.
_BASE = 1.5
_EMPHASIS = 1.6
_PATIENCE = 40  # sweeps without a gain
_IDLE_WEIGHT = 1e-30
# A long sweep is judged at fixed points, never where the clock stops it, so that more time cannot give a worse result.
_SWITCHES_AT_ONCE = 50


def descend(problem: Problem, lengths: Lengths, bound: int, deadline: Deadline) -> Lengths:
    """Give the switches on the longest paths their best code, one by one. The result is never worse.

    A path counts for more with every sweep that leaves it too long, which lifts the search out of local optima.
    """
    tally = Tally(problem, lengths)
    best, longest = lengths, problem.longest(lengths)
    emphasis = np.ones(len(tally.bits))
    switches = choices = [switch for switch in problem.switches if len(switch.arcs) > 1]
    stalled, shortest = 0, longest
    while shortest > bound and stalled < min(_PATIENCE, len(choices)):
        for number, switch in enumerate(switches, 1):
            if deadline.passed:
                return best
            weights = []
            for arc in switch.arcs:
                paths, _ = problem.through(arc)
                excess = tally.bits[paths] - (longest + tally.lengths[arc])
                weights.append(_IDLE_WEIGHT + float(emphasis[paths] @ _BASE**excess))
            for arc, length in zip(switch.arcs, cheapest_lengths(weights, _BASE, switch.share), strict=True):
                tally.set(arc, length)
            if (number % _SWITCHES_AT_ONCE == 0 or number == len(switches)) and tally.bits.max() < shortest:
                best, shortest = tally.lengths.copy(), int(tally.bits.max())
        stalled, longest = 0 if shortest < longest else stalled + 1, shortest
        too_long = tally.bits >= longest
        emphasis[too_long] *= _EMPHASIS
        crossed = (too_long @ problem.crossings).tolist()
        switches = [switch for switch in choices if any(crossed[arc] for arc in switch.arcs)]
    return best


def filled(problem: Problem, lengths: Lengths) -> Lengths:
    """With no code space left unspent."""
    lengths = lengths.copy()
    for switch in problem.switches:
        lengths[switch.arcs] = _fill(lengths[switch.arcs].tolist(), switch.share)
    return lengths


def even_out(problem: Problem, lengths: Lengths, deadline: Deadline) -> Lengths:
    """Make each switch's labels as even as the longest path allows, so that paths added later are short too."""
    tally = Tally(problem, lengths)
    longest = problem.longest(lengths)
    for switch in problem.switches:
        if deadline.passed:
            break
        current = tally.lengths[switch.arcs].tolist()
        level = shortest_length(switch.share, len(current))
        if max(current) > level:
            caps = _caps(problem, tally, switch.arcs, longest)
            while spare(even := [min(cap, level) for cap in caps], switch.share) < 0:
                level += 1
            current = even
        for arc, length in zip(switch.arcs, _fill(current, switch.share), strict=True):
            tally.set(arc, length)
    return tally.lengths


def _caps(problem: Problem, tally: Tally, arcs: list[int], longest: int) -> list[int]:
    """How long each arc of one switch may be. A walk that leaves the switch twice shares its slack."""
    through = [problem.through(arc) for arc in arcs]
    visits = np.zeros_like(tally.bits)
    for paths, times in through:
        visits[paths] += times
    ceiling = int(tally.lengths[arcs].max())
    return [
        int(tally.lengths[arc] + ((longest - tally.bits[paths]) // visits[paths]).min(initial=ceiling))
        for arc, (paths, _) in zip(arcs, through, strict=True)
    ]


def _fill(lengths: list[int], share: float) -> list[int]:
    """Spend what is left of the share, on the longest labels first."""
    lengths, depth = lengths.copy(), max(*lengths, binary_places(share))
    numerator, denominator = share.as_integer_ratio()
    free = (numerator << depth) // denominator - sum(1 << depth - length for length in lengths)
    for length in range(max(lengths), 0, -1):
        for position in range(len(lengths)):
            if lengths[position] == length:
                if (free := free - (1 << depth - length)) < 0:
                    return lengths
                lengths[position] -= 1
    return lengths
