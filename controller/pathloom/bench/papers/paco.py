"""Table II and Figures 5 to 7 of "Scalable Fine-grained Path Control in Software Defined Networks"."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import networkx as nx
import numpy as np

from pathloom.bench.data import find
from pathloom.bench.experiment import Experiment, Job, Row, Settings
from pathloom.bench.papers.paco_exhibits import (
    FLOWS,
    FULL_DRAWS,
    GROWING,
    LONGEST,
    PAPER,
    PUBLISHED,
    SQUEEZED,
    TABLE_SIZE,
    summarise,
)
from pathloom.bench.papers.workload import policy_paths
from pathloom.encoding.baselines import equal_cost_middlepoints
from pathloom.encoding.pathlets import select_pathlets
from pathloom.encoding.pathlets.lagrangian import STANDARD, Round, Variant
from pathloom.encoding.pathlets.published import as_published
from pathloom.encoding.pathlets.rules import Pathlets
from pathloom.formats import load
from pathloom.model.budget import Budget
from pathloom.model.network import Network, as_network

_BUILT_IN = ("topozoo/Geant2012", "sndlib/germany50")
_LABELS, _PUBLISHED_LABELS = 3, 4
# What each part of Algorithm 1 contributes: with roomy tables, and with tables that bind.
_ROOMY = (
    TABLE_SIZE,
    _PUBLISHED_LABELS,
    [Variant(ties, moves) for ties in ("shared", "random", "fewest") for moves in (True, False)],
)
_TIGHT = PAPER["rf3967"].most, _LABELS, [Variant("shared", moves) for moves in (True, False)]


def find_sources(settings: Settings) -> dict[str, str | list[int]]:
    """The paper's networks by name, or stand-ins, for `open_source`."""
    sources: dict[str, str | list[int]] = {}
    for name, size in PAPER.items():
        if file := find(settings, f"{name}_real_hard.graph", f"{name}.graph", f"{name[2:]}/weights.intra"):
            sources[name] = str(file)
        elif settings.full or name == "rf3967":
            sources[f"generated-{size.switches}"] = [size.switches, size.arcs]
    return sources if sources.keys() & PAPER.keys() else {name: name for name in _BUILT_IN} | sources


def jobs(settings: Settings) -> list[Job]:
    sources = find_sources(settings)
    growing = GROWING if GROWING in sources else next(iter(sources))
    cases = [(name, FLOWS) for name in sources] + [(growing, flows) for flows in (1, 2, 8, 16)]
    smallest = "rf3967" if "rf3967" in sources else "generated-79"
    traced = {"name": smallest, "source": sources[smallest], "seed": settings.seed}
    seeds = range(settings.seed, settings.seed + settings.sample_size(1, FULL_DRAWS))
    return [
        *(
            Job(
                f"tables of {size}, {variant}",
                converge,
                traced | {"table_size": size, "labels": labels} | asdict(variant),
            )
            for size, labels, variants in (_ROOMY, _TIGHT)
            for variant in variants
        ),
        *(
            Job(
                f"{name}, {flows} flows, seed {seed}",
                measure,
                {"name": name, "source": sources[name], "flows": flows, "seed": seed},
            )
            for name, flows in cases
            for seed in seeds
        ),
        *(
            Job(
                f"{name}, the paper's tables, seed {seed}",
                squeeze,
                {"name": name, "source": sources[name], "seed": seed},
            )
            for name in PAPER
            if name in sources
            for seed in seeds
        ),
    ]


def measure(name: str, source: str | list[int], flows: int, seed: int) -> list[Row]:
    """One row per method."""
    network = open_source(source, seed)
    arcs = policy_paths(network, flows, seed)
    paths = [network.path(path) for path in arcs]

    ingress, size = Counter(path.nodes[0] for path in paths), len(network.switches)
    case: Row = {"network": name, "flows": flows, "seed": seed}

    def row(method: str, rules: Counter[Any], depths: Sequence[int], most: int, **more: float) -> Row:
        labels = np.array(depths)
        return case | {
            "method": method,
            "paths": len(paths),
            "most": max(rules.values(), default=0),
            "mean": rules.total() / size,
            "most with ingress": max((rules + ingress).values()),
            "mean with ingress": (rules.total() + len(paths)) / size,
            "expressed": 100 * float(np.mean((labels > 0) & (labels <= most))),
            **more,
            **{f"at least {count}": float(np.mean(labels >= count)) for count in range(1, LONGEST + 1)},
        }

    def labelled(method: str, answer: Pathlets, most: int, **more: float) -> Row:
        return row(method, Counter(rule.switch for rule in answer.rules), [*map(len, answer.stacks)], most, **more)

    # No clock limits a search, so that the seed alone fixes the result.
    def published(method: str, most: int) -> Row:
        answer, rounds = as_published(network, arcs, most, np.full(size, float(TABLE_SIZE)), Budget(math.inf), seed)
        unnested = 100 * (1 - rounds[-1].bounds[-1][1] / len(paths))
        return labelled(method, answer, most, rounds=len(rounds), unnested=unnested)

    def best(method: str, most: int) -> Row:
        answer = select_pathlets(network, paths, max_labels=most, time_limit=math.inf, seed=seed)
        return labelled(method, answer, most, bound=answer.bound / size)

    # The rules of hop-by-hop forwarding, with the stacks of one label per hop. Section II counts the egress as a hop:
    # it has five labels for the paths of Figure 1, which have five switches.
    plain = Counter(switch for path in paths for switch in path.nodes)
    hop_labels = [len(path.nodes) for path in paths]
    hops = row("hops", plain, hop_labels, _LABELS, **{"switches per path": plain.total() / len(paths)})
    rows = [hops, published(PUBLISHED, _PUBLISHED_LABELS), best("best", _LABELS)]
    if flows == FLOWS:
        middlepoints = row("middlepoints", Counter(), [*map(len, equal_cost_middlepoints(network, arcs))], _LABELS)
        rows += [middlepoints, published("lagrangian", _LABELS), best("best, 2 labels", 2)]
    return rows


def squeeze(name: str, source: str | list[int], seed: int) -> list[Row]:
    """The method maximises the paths that fit, not the rules saved. So this gives it only the rules of Table II."""
    answer, _ = _with_tables(source, PAPER[name].most, _PUBLISHED_LABELS, seed)
    most = max(Counter(rule.switch for rule in answer.rules).values())
    run: Row = {"network": name, "flows": FLOWS, "seed": seed, "method": SQUEEZED}
    return [run | {"most": most, "expressed": 100 * (1 - answer.stacks.count(()) / len(answer.stacks))}]


def converge(name: str, source: str | list[int], table_size: int, labels: int, seed: int, **parts: Any) -> list[Row]:
    """A row for the `Variant` with these `parts`. The standard one also has a row per iteration of its first round."""
    variant = Variant(**parts)
    answer, rounds = _with_tables(source, table_size, labels, seed, variant)
    rules = Counter(rule.switch for rule in answer.rules)
    run: Row = {"network": name, "table size": table_size, "labels": labels}
    run |= {"rounds": len(rounds), "paths": len(answer.stacks), "left out": answer.stacks.count(())}
    own: Row = {
        "method": "variant",
        "ties": variant.ties,
        "multipliers": "move" if variant.moves_multipliers else "fixed",
    }
    own |= {"most": max(rules.values()), "rules": rules.total(), "left by the first round": rounds[0].bounds[-1][1]}
    rows = [run | own]
    if variant == STANDARD:
        for iteration, (lower, upper) in enumerate(rounds[0].bounds, 1):
            rows.append(run | {"method": "iteration", "iteration": iteration, "lower": lower, "upper": upper})
    return rows


def _with_tables(
    source: str | list[int], table_size: int, labels: int, seed: int, variant: Variant = STANDARD
) -> tuple[Pathlets, list[Round]]:
    network = open_source(source, seed)
    room = np.full(len(network.switches), float(table_size))
    return as_published(network, policy_paths(network, FLOWS, seed), labels, room, Budget(math.inf), seed, variant)


def open_source(source: str | list[int], seed: int) -> Network:
    """`source` is what `load` takes, or the switches and arcs of a network to generate."""
    return load(source) if isinstance(source, str) else _generate(source[0], source[1], seed)


def _generate(switches: int, arcs: int, seed: int) -> Network:
    """A stand-in for an ISP map: a spanning tree of short links, and more links that tend to be short."""
    rng = random.Random(seed)
    places = [complex(rng.random(), rng.random()) for _ in range(switches)]
    complete = nx.complete_graph(switches)
    for one, other, link in complete.edges(data=True):
        distance = abs(places[one] - places[other])
        link.update(delay=30 * distance, cost=1 + 10 * distance * rng.random(), capacity=rng.choice((2.4e9, 1e10)))
    graph = nx.minimum_spanning_tree(complete, weight="delay")
    spare = [link for link in complete.edges(data=True) if not graph.has_edge(*link[:2])]
    spare.sort(key=lambda link: link[2]["delay"] ** 3 * rng.random())
    graph.add_edges_from(spare[: arcs // 2 - graph.number_of_edges()])
    return as_network(graph)


EXPERIMENT = Experiment(
    "paco", 'Luo, Yu and Luo, "Scalable Fine-grained Path Control in Software Defined Networks"', jobs, summarise
)
