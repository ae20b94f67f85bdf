"""Hands out spare capacity by progressive filling."""

import numpy as np

from pathloom.model.jit import compiled
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.pricing import compiled_paths
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Steps

_STAGES = 6
_LEAST_GAIN = 0.05  # a further path must add this much to what its demand has
_DETOUR_STRETCH = 2  # times the length of the demand's paths, and of one more link
_RESTORED = 0.95  # the rest is shared out anew, so that a series of plans drifts toward fair shares
_FULL = 1e-9  # an arc with less than this share of its capacity left


def fill(flow: Flow, deadline: Deadline, stages: int = _STAGES) -> Flow:
    """Raise the least served demands first, stage by stage. A blocked demand may take a detour, if it gains enough.

    The last stage runs however late it is, since it is quick and gives most of the gain.
    """
    problem, given = flow.problem, len(flow)
    if flow.fraction() >= 1:
        return flow
    spare, served = problem.capacities - flow.loads(), flow.served()
    hopeful, longest = np.ones(len(served), bool), np.zeros(len(served))
    if not deadline.passed:
        longest[flow.owners] = _DETOUR_STRETCH * (flow.total(problem.lengths) + 1)
    flow, alive = flow.at(flow.rates.copy()), np.ones(len(flow), bool)
    least = np.min(served / problem.demands, where=served > 0, initial=1.0)
    stages = min(stages, int(np.ceil(np.log(least) / np.log(0.9))))
    for share in np.geomspace(min(1, 1.02 * least), 1, stages + 1):
        if deadline.passed:
            break
        _raise_to(share, flow, alive, spare, served)
        blocked = hopeful & (served < problem.demands * (1 - _LEAST_GAIN))
        blocked[flow.owners[alive]] = False
        if blocked.any() and not deadline.passed:
            detours = _detours(flow, np.flatnonzero(blocked), spare, longest)
            hopeful[blocked] = False  # Arcs only fill up, so whoever finds no detour now never will.
            hopeful[detours.owners] = True
            if len(detours):
                flow, alive = flow + detours, np.append(alive, np.ones(len(detours), bool))
    _raise_to(1.0, flow, alive, spare, served)
    worthwhile = (flow.rates >= _LEAST_GAIN * served[flow.owners]) | (np.arange(len(flow)) < given)
    return flow if worthwhile.all() else top_up(flow.at(flow.rates * worthwhile), worthwhile)


def restore(flow: Flow, old: Flow) -> Flow:
    """Raise paths toward the rates that they had in an `old` plan, so that filling ends up much as it did then."""
    problem, own, earlier = flow.problem, flow.fingerprints(), old.fingerprints()
    order = np.argsort(own)
    nearest = order[np.minimum(np.searchsorted(own[order], earlier), len(own) - 1)]
    known, rates = own[nearest] == earlier, _RESTORED * old.rates
    detours = old.at(rates)[~known]
    if problem.has_tables:
        detours = detours[admit(detours, flow.room())]
    gains = np.zeros(len(flow))
    gains[nearest[known]] = np.maximum(rates[known] - flow.rates[nearest[known]], 0)
    extra = flow.at(gains) + detours
    extra = extra.serving(np.minimum(extra.served(), np.maximum(problem.demands - flow.served(), 0)))
    spare = np.maximum(problem.capacities - flow.loads(), _FULL * 1e-6 * problem.capacities)
    gains = extra.rates / np.maximum(extra.greatest(extra.loads() / spare), 1)
    return extra.at(gains + np.append(flow.rates, np.zeros(len(detours))))


def top_up(flow: Flow, usable: Mask | None = None) -> Flow:
    """Raise all demands toward their whole rate, over the paths that they have."""
    flow, alive = flow.at(flow.rates.copy()), np.ones(len(flow), bool) if usable is None else usable.copy()
    _raise_to(1.0, flow, alive, flow.problem.capacities - flow.loads(), flow.served())
    return flow


def _detours(flow: Flow, blocked: Ints, spare: Floats, longest: Floats) -> Flow:
    """A short path over roomy arcs for each blocked demand, as far as the tables allow."""
    problem, room = flow.problem, flow.room()
    free = spare / problem.capacities
    usable = (free > _LEAST_GAIN) & ~problem.closed(room)
    paths = compiled_paths(problem, np.where(usable, problem.lengths / np.maximum(free, _LEAST_GAIN), np.inf), blocked)[
        0
    ]
    paths = paths[paths.total(problem.lengths) <= longest[paths.owners]]
    if not problem.has_tables:
        return paths
    paths = paths[np.argsort(-problem.demands[paths.owners], kind="stable")]
    return paths[admit(paths, room)]


def _raise_to(share: float, flow: Flow, alive: Mask, spare: Floats, served: Floats) -> None:
    """Changes the rates of `flow`, and the other three with them. A path is `alive` until one of its arcs is full."""
    problem = flow.problem
    wanted = np.maximum(share * problem.demands - served, 0)
    _pour(flow.owners, flow.starts, flow.steps, flow.rates, alive, wanted, served, spare, _FULL * problem.capacities)


@compiled
def _pour(
    owners: Ints,
    starts: Ints,
    steps: Steps,
    rates: Floats,
    alive: Mask,
    wanted: Floats,
    served: Floats,
    spare: Floats,
    full: Floats,
) -> None:
    """As time runs from 0 to 1, each demand gains what it has `wanted` over its first path that is still alive."""
    arc_count = len(spare)
    active, following = np.full(len(wanted), -1), np.empty(len(rates), np.int64)
    asked, first = np.zeros(arc_count), np.zeros(arc_count + 2, np.int64)
    for path in range(len(rates) - 1, -1, -1):
        arcs = steps[starts[path] : starts[path + 1]]
        if alive[path]:
            for arc in arcs:
                if spare[arc] <= full[arc]:
                    alive[path] = False
                    break
        if alive[path] and wanted[owners[path]] > 0:
            following[path], active[owners[path]] = active[owners[path]], path
            for arc in arcs:
                asked[arc] += wanted[owners[path]]
                first[arc + 2] += 1

    # Only the arcs that could fill up need a list of their paths.
    scarce, scarce_count = np.empty(arc_count, np.int64), 0
    for arc in range(arc_count):
        scarce[scarce_count] = arc
        scarce_count += asked[arc] > spare[arc] > 0
        first[arc + 2] = first[arc + 1] + first[arc + 2] * (asked[arc] > spare[arc])
    crossing, growth = np.empty(first[-1], np.int32), np.zeros(arc_count)
    for path in range(len(rates)):
        if alive[path] and wanted[owners[path]] > 0:
            gain = wanted[owners[path]] * (active[owners[path]] == path)
            for arc in steps[starts[path] : starts[path + 1]]:
                growth[arc] += gain
                if asked[arc] > spare[arc]:
                    crossing[first[arc + 1]] = path
                    first[arc + 1] += 1

    now, since = 0.0, np.zeros(len(wanted))
    while True:
        wait, filled = 1 - now, -1
        for position in range(scarce_count):
            if growth[scarce[position]] * wait > max(spare[scarce[position]], 0.0):
                wait, filled = max(spare[scarce[position]], 0.0) / growth[scarce[position]], position
        for arc in range(arc_count):
            spare[arc] -= growth[arc] * wait
        now += wait
        if filled < 0:
            break
        full_arc, scarce_count = scarce[filled], scarce_count - 1
        scarce[filled] = scarce[scarce_count]
        for path in crossing[first[full_arc] : first[full_arc + 1]]:
            demand, alive[path] = owners[path], False
            if active[demand] == path:
                rates[path] += wanted[demand] * (now - since[demand])
                served[demand] += wanted[demand] * (now - since[demand])
                since[demand] = now
                for arc in steps[starts[path] : starts[path + 1]]:
                    growth[arc] -= wanted[demand]
                while active[demand] >= 0 and not alive[active[demand]]:
                    active[demand] = following[active[demand]]
                if active[demand] >= 0:
                    for arc in steps[starts[active[demand]] : starts[active[demand] + 1]]:
                        growth[arc] += wanted[demand]
    for demand in range(len(wanted)):
        if active[demand] >= 0:
            rates[active[demand]] += wanted[demand] * (1 - since[demand])
            served[demand] += wanted[demand] * (1 - since[demand])
