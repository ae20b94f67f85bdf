"""Replans under every single link failure, and ranks the links by the harm that their loss does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pathloom.bench.executor import run_jobs
from pathloom.bench.experiment import Job, Row
from pathloom.model.network import Arc, Network
from pathloom.model.search import progress
from pathloom.routing.concurrent import Plan, plan
from pathloom.routing.concurrent.answer import arrays_of

_JOBS = 128


@dataclass(frozen=True)
class Outcome:
    """`unserved` counts the demands that get nothing, and `fraction` is the least share of the others.

    `moved` is the share of the traffic that has changed paths.
    """

    unserved: int
    unserved_rate: float
    fraction: float
    throughput: float
    utilisation: float
    moved: float = 0.0


def outcome(answer: Plan, before: Plan | None = None) -> Outcome:
    arrays = arrays_of(answer)
    served = arrays.served_shares > 0
    return Outcome(
        unserved=int((~served).sum()),
        unserved_rate=float(arrays.asked.demands[~served].sum()),
        fraction=float(arrays.served_shares[served].min()) if served.any() else 0.0,
        throughput=answer.throughput,
        utilisation=answer.utilisation,
        moved=arrays.moved_from(arrays_of(before)) if before else 0.0,
    )


def rank_failures(
    network: Network, options: Mapping[str, Any], intact: Plan, scheduler: str | None = None
) -> list[tuple[Arc, Outcome]]:
    """An arc of each link with the outcome of its failure, the worst first. `intact` was planned with `options`."""
    links = {arc.link: arc for arc in reversed(network.arcs)}
    # Each job carries the whole plan, which is large where the links are many.
    batches = [list(links)[start::_JOBS] for start in range(min(_JOBS, len(links)))]
    shared = {"network": network, "options": options, "intact": intact}
    outcomes = []
    for job, rows in run_jobs([Job(str(batch[0]), replan, {"links": batch, **shared}) for batch in batches], scheduler):
        fields: list[Any] = rows
        outcomes += [(links[link], Outcome(**row)) for link, row in zip(job.arguments["links"], fields, strict=True)]
        progress.info("replanned without %d of %d links", len(outcomes), len(links))
    return sorted(outcomes, key=lambda failure: (_health(failure[1], intact.objective), failure[0].link))


def replan(network: Network, links: list[int], options: Mapping[str, Any], intact: Plan) -> list[Row]:
    """Each link fails alone, in both directions. A parallel link stays."""
    previous = intact if options.get("algorithm", "best") == "best" else None
    damaged = (replace(network, arcs=tuple(arc for arc in network.arcs if arc.link != link)) for link in links)
    return [vars(outcome(plan(each, **options, previous=previous), intact)) for each in damaged]


def _health(result: Outcome, objective: str) -> tuple[float, ...]:
    # Rounded, so that a solver's noise in one figure does not hide a real difference in the next.
    lost, carried = float(f"{result.unserved_rate:.9g}"), float(f"{result.throughput:.6g}")
    if objective == "throughput":
        return carried, -result.moved
    score = result.fraction if objective == "concurrent" else -result.utilisation
    return -lost, float(f"{score:.4g}"), carried, -result.moved
