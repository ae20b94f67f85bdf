"""Routing functions, good and bad, which the tests name as `functions.py:NAME`."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx

NOT_A_FUNCTION = 7


def named(function):
    return f"{__file__}:{function}"


def longest(network, demands):
    graph = nx.DiGraph(network.to_networkx())
    return [(max(nx.all_simple_paths(graph, *pair), key=len), rate) for pair, rate in demands.items()]


def chatty(network, demands):
    print("thinking")
    os.write(1, b"from compiled code\n")
    return longest(network, demands)


def prints_its_answer(network, demands):
    print(longest(network, demands))


def prints_for_ever(network, demands):
    while True:
        print("x" * 1000)


def hangs(network, demands):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    print(f"pid {os.getpid()}")
    time.sleep(1000)


def starts_a_solver(network, demands):
    solver = subprocess.Popen(["sleep", "1000"])
    print(os.getpid(), solver.pid)
    solver.wait()


def raises(network, demands):
    return demands["nothing"]


def exits(network, demands):
    sys.exit(3)


def vanishes(network, demands):
    os._exit(4)


def is_killed(network, demands):
    os.kill(os.getpid(), signal.SIGKILL)


def takes_one(network):
    return []


def teleports(network, demands):
    return [(pair, rate) for pair, rate in demands.items()]


def as_told(network, demands, constraints):
    """Runs the function that the file $ORDERS names. It waits while that file is empty."""
    while not (name := Path(os.environ["ORDERS"]).read_text()):
        time.sleep(0.01)
    return obedient(network, demands, constraints) if name == "obedient" else globals()[name](network, demands)


def shortest(network, demands):
    graph = network.to_networkx()
    return [nx.shortest_path(graph, *pair) for pair in demands]


def obedient(network, demands, constraints):
    graph, paths = network.to_networkx(), []
    for (source, target), rate in demands.items():
        nodes, stops = [source], [stop for one in constraints.get((source, target), ()) for stop in one.via]
        for stop in [*stops, target]:
            nodes += nx.shortest_path(graph, nodes[-1], stop)[1:]
        paths.append((nodes, rate))
    return paths


def half(network, demands):
    return [(nodes, rate / 2) for nodes, rate in longest(network, demands)]
