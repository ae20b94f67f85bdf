"""A user's function routes the `shared` legs.

It runs in a process of its own while the planner goes on, so that no repair waits for it. Legs that need paths are
*awaiting* until it has answered. A wrong or missing answer fails those legs; all others keep the paths that they have.
"""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache
from itertools import chain, filterfalse
from typing import NamedTuple

import networkx as nx

from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.functions import Code
from pathloom.model.network import Arc, Network, Node
from pathloom.model.path import Path
from pathloom.model.topology import Hop
from pathloom.planner.exchange import Options
from pathloom.planner.intents.computation.bandwidth import Bandwidth, leg_paths, less
from pathloom.planner.intents.computation.bookings import Bookings
from pathloom.planner.intents.computation.limits import Limits
from pathloom.planner.intents.computation.paths import LegDemand, LegPath, PathSet, require_walk
from pathloom.planner.intents.computation.review import Review, Verdict, paths_of
from pathloom.planner.intents.computation.round_trips import round_trips, ways_there
from pathloom.planner.intents.computation.steadiness import total_rate
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.legs import Leg, Legs, in_order
from pathloom.planner.network.graph import Graph
from pathloom.routing.custom.isolation import Isolated
from pathloom.routing.custom.question import Answer, Constraint, Pair, Question
from pathloom.routing.custom.validation import Usage, breach

log = logging.getLogger("pathloom")

_HEARTBEAT_SECONDS = 0.25
_FAULTS_LOGGED = 3

_Trips = Mapping[Leg, tuple[LegPath, ...]]


class _Problem(NamedTuple):
    """All that a question is made from. Each of the `arcs` stands for the hop at its position in `hops`."""

    demands: Mapping[Leg, LegDemand]
    remaining: Mapping[Hop, float]
    hops: Sequence[Hop]
    arcs: tuple[Arc, ...]
    max_paths: Mapping[int, int]


class _Call(NamedTuple):
    problem: _Problem
    question: Question
    answer: "Future[Answer]"


class FunctionReview(Review):
    """The function sees all shared legs of a precedence, on the capacity that the lower precedences must give up."""

    def __init__(
        self, legs: Legs, limits: Limits, graph: Graph, bandwidth: Bandwidth, code: Code, options: Options
    ) -> None:
        super().__init__(legs, limits)
        self._graph, self._bandwidth, self._options = graph, bandwidth, options
        self.name, self._code = code.name, code
        # Both by precedence.
        self._calls: dict[int, _Call] = {}
        self._answered: dict[int, _Problem] = {}
        self._start()

    def _start(self) -> None:
        """The function's imports can pass while the switches connect."""
        self._owner, self._function, self._caller = os.getpid(), Isolated(self._code), ThreadPoolExecutor(1)
        self._caller.submit(_load, self._function, self._options.time_limit)

    @property
    def unfinished(self) -> Collection[int]:
        return self._due | self._calls.keys()

    def covers(self, leg: Leg) -> bool:
        """The function does not see drained links, so a leg that cannot do without one is ours to route."""
        demand = leg.demand
        return demand.is_shared and not demand.intent.survive and len(demand.barred) == len(self._graph.tolls)

    def takes(self, leg: Leg, needs_paths: bool, bookings: Bookings) -> bool:
        """Says whether the leg is the function's to route. If so, and it needs paths or more rate, that is now due."""
        awaiting = self._legs.awaiting
        if not self.covers(leg):
            bookings.answered |= awaiting & {leg}
            awaiting.discard(leg)
            return False
        if not leg.path_set:
            require_walk(self._graph, leg.demand)
            awaiting.add(leg)
        if needs_paths:
            self._due.add(leg.precedence)
        return True

    def tide_over(self, precedence: int, bookings: Bookings, seconds: float) -> None:
        """An awaiting leg that has been steered gets our own paths meanwhile, so that its traffic goes on."""
        for leg in in_order(self._legs.awaiting & bookings.old.keys()):
            if leg.precedence == precedence and not leg.path_set:
                try:
                    with explained():
                        self._legs.book(leg, self._stopgap(leg, seconds))
                except PathloomError as error:
                    bookings.failures[leg] = error

    def _stopgap(self, leg: Leg, seconds: float) -> PathSet:
        if not leg.rules:
            raise InfeasibleError(f"waiting for {self.name}")
        remaining = self._remaining_without([leg])
        path_set = self._bandwidth.on_one_path(leg.demand, remaining)
        return self._bandwidth.admit(leg.demand, remaining, seconds) if path_set.is_short else path_set

    def note_links(self) -> None:
        self._due.update(precedence for precedence, legs in self._legs.shared.items() if legs)

    def replan(self, precedence: int, effort: Effort) -> Verdict:
        """The verdict is empty while the function is still at work."""
        if self._owner != os.getpid():
            # This is a dry run's copy of the planner, which must share neither the function's process nor its state.
            self._due.update(self._calls)
            self._calls = {}
            self._start()
        try:
            with explained():
                call = self._calls.get(precedence) or self._call(precedence)
                if not (call and _has_returned(call, effort)):
                    return Verdict()
                del self._calls[precedence]
                return self._conclude(precedence, call)
        except PathloomError as error:
            return Verdict({}, {leg: error for leg in self._legs.awaiting if leg.precedence == precedence})

    def _members(self, precedence: int) -> list[Leg]:
        awaiting = (leg for leg in self._legs.awaiting if leg.precedence == precedence)
        return in_order(filter(self.covers, self._legs.shared[precedence].union(awaiting)))

    def _call(self, precedence: int) -> _Call | None:
        """None if nothing has changed since its last answer."""
        self._due.discard(precedence)
        if not (legs := self._members(precedence)):
            return None
        problem = self._problem(legs, legs)
        if problem == self._answered.get(precedence) and self._legs.awaiting.isdisjoint(legs):
            return None
        question = self._question(problem)
        call = self._calls[precedence] = _Call(problem, question, self._caller.submit(_ask, self._function, question))
        return call

    def _problem(self, legs: Sequence[Leg], members: Sequence[Leg]) -> _Problem:
        reservations = self._legs.reservations
        with reservations.ignoring(reservations.precedences_below(legs[0].precedence)):
            remaining = self._remaining_without(members)
        usable = {hop: room for hop, room in self._bandwidth.usable(remaining).items() if hop not in self._graph.tolls}
        network, hops = self._named(usable)
        demands = {leg: leg.demand for leg in legs}
        return _Problem(demands, remaining, hops, network.arcs, self._limits(legs, members).firm)

    def _named(self, capacities: Mapping[Hop, float]) -> tuple[Network, list[Hop]]:
        """As `Graph.network`, with the switches by name."""
        (network, hops), name = self._graph.network(capacities), self._graph.name
        pairs = zip(network.arcs, hops, strict=True)
        arcs = tuple(replace(arc, source=name(hop.switch), target=name(hop.peer)) for arc, hop in pairs)
        return Network(tuple(map(name, sorted(self._graph.names))), arcs), hops

    def _question(self, problem: _Problem) -> Question:
        """Legs between the same switches are one demand. Those that no link with capacity joins are left out."""
        graph, options = self._graph, self._options
        switches = tuple(graph.names[switch] for switch in sorted(graph.names))
        links = nx.DiGraph((arc.source, arc.target) for arc in problem.arcs)
        reached = cache(lambda source: nx.descendants(links, source) if source in links else ())
        demands: dict[Pair, float] = defaultdict(float)
        constraints: dict[Pair, tuple[Constraint, ...]] = defaultdict(tuple)
        for demand in problem.demands.values():
            source, target = pair = self._pair(demand)
            if target in reached(source):
                demands[pair] += demand.rate
                if _constraint(demand) not in (Constraint(), *constraints.get(pair, ())):
                    constraints[pair] += (_constraint(demand),)
        limits: dict[Node, int] = {graph.name(switch): most for switch, most in problem.max_paths.items()}
        network = Network(switches, problem.arcs)
        return Question(network, dict(demands), options.objective, limits, dict(constraints), options.time_limit)

    def _conclude(self, precedence: int, call: _Call) -> Verdict:
        """Legs that have come since the question was asked wait for the next one."""
        members = self._members(precedence)
        asked = [leg for leg in members if call.problem.demands.get(leg) == leg.demand]
        try:
            answer = call.answer.result()
        except PathloomError as error:
            log.warning("%s", error)
            return Verdict({}, dict.fromkeys(self._legs.awaiting.intersection(asked), error))
        if not asked or self._problem(asked, members) != call.problem:
            self._due.add(precedence)
            return Verdict()
        self._answered[precedence] = call.problem
        proposed, faults = self._proposals(call, answer)
        accepted, unfit = self._fitting(call, proposed)
        for fault in list(dict.fromkeys([*faults.values(), *unfit.values()]))[:_FAULTS_LOGGED]:
            log.warning("%s %s", self.name, fault)
        path_sets = self._path_sets(call, accepted)
        for leg in filter(self._is_in_need, unfit):
            # It stays booked, so that the function is asked again when capacity comes free.
            path_sets[leg] = PathSet((), leg.demand.rate, f"{self.name} {unfit[leg]}")
        failing = filter(self._is_in_need, faults)
        return Verdict(path_sets, {leg: InfeasibleError(f"{self.name} {faults[leg]}") for leg in failing})

    def _is_in_need(self, leg: Leg) -> bool:
        """Whether it has no paths from an earlier answer to stay on."""
        return leg in self._legs.awaiting or not (leg.path_set and leg.path_set.paths)

    def _proposals(self, call: _Call, answer: Answer) -> tuple[_Trips, dict[Leg, str]]:
        """Each leg's part of its demand's paths, or what is wrong with those."""
        question, proposed, faults = call.question, {}, {}
        for leg, demand in call.problem.demands.items():
            pair = self._pair(demand)
            paths = answer.paths.get(pair, ())
            breaches = (breach(question.network, path, _constraint(demand)) for path in paths if demand.is_constrained)
            if fault := answer.faults.get(pair) or next(filter(None, breaches), ""):
                faults[leg] = fault
            else:
                share = demand.rate / question.demands[pair] if paths else 0.0
                proposed[leg] = round_trips(self._graph, demand, leg_paths(paths, call.problem.hops, share))
        return proposed, faults

    def _fitting(self, call: _Call, proposed: _Trips) -> tuple[_Trips, dict[Leg, str]]:
        """The legs that have paths move all together or not at all. Then each of the others gets its paths if they
        fit beside the rest. No objective lets a live link be overloaded."""
        network, hops = self._named(call.problem.remaining)
        usage, arcs = Usage(network, call.question.max_paths), {hop: arc for arc, hop in enumerate(hops)}

        def as_paths(paths: Iterable[LegPath]) -> list[Path]:
            return [network.path(map(arcs.__getitem__, path.hops), path.rate) for path in paths]

        def stay(legs: Iterable[Leg]) -> None:
            for path in as_paths(paths_of(list(filterfalse(self._is_in_need, legs)))):
                usage.take(path)

        stay(leg for leg in call.problem.demands if leg not in proposed)
        settled, unfit = list(filterfalse(self._is_in_need, proposed)), {}
        if excess := usage.add(as_paths(path for leg in settled for path in proposed[leg])):
            stay(settled)
            unfit = dict.fromkeys(settled, excess)
        for leg in sorted(filter(self._is_in_need, proposed), key=lambda leg: not leg.rules):
            if excess := usage.add(as_paths(proposed[leg])):
                unfit[leg] = excess
        return {leg: paths for leg, paths in proposed.items() if leg not in unfit}, unfit

    def _path_sets(self, call: _Call, accepted: _Trips) -> dict[Leg, PathSet]:
        staying = paths_of([leg for leg in call.problem.demands if not (leg in accepted or self._is_in_need(leg))])
        spare = less(call.problem.remaining, chain(staying, *accepted.values()))
        path_sets = {}
        for leg, paths in accepted.items():
            path_set = PathSet(self._bandwidth.fill(paths, total_rate(paths), spare), leg.demand.rate)
            if path_set.is_short:
                full = self._bandwidth.explain(leg.demand, path_set, spare)
                verdict = f"{self.name} gives it {'no more' if paths else 'no path'}"
                was_asked = self._pair(leg.demand) in call.question.demands
                reasons = verdict if was_asked else "", full.limit if full else ""
                path_set = path_set._replace(limit="; ".join(filter(None, reasons)))
            path_sets[leg] = ways_there(leg.demand, path_set)
        return path_sets

    def _pair(self, demand: LegDemand) -> Pair:
        return self._graph.name(demand.leg.ingress), self._graph.name(demand.leg.egress)


def _constraint(demand: LegDemand) -> Constraint:
    intent = demand.intent
    return Constraint(intent.via, intent.avoid, intent.max_delay, intent.both_ways)


def _load(function: Isolated, seconds: float) -> None:
    try:
        function.load(seconds)
    except PathloomError as error:
        log.warning("%s", error)


def _ask(function: Isolated, question: Question) -> Answer:
    return function.ask(question) if question.demands else Answer({}, {})


def _has_returned(call: _Call, effort: Effort) -> bool:
    while not call.answer.done() and (left := effort.patient_until - time.monotonic()) > 0:
        effort.alive()
        wait([call.answer], min(left, _HEARTBEAT_SECONDS))
    return call.answer.done()
