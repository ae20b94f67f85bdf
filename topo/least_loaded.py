"""A routing function: each demand, the largest first, goes in equal parts over the paths that are least loaded.

pathloom plan topo/campus.yaml --algorithm topo/least_loaded.py:route
pathloom demo topo/campus.yaml --algorithm topo/least_loaded.py:route

In the controller's config, it is `algorithms: {plan: "topo/least_loaded.py:route"}`.
"""

import networkx as nx

PARTS = 4


def route(network, demands):
    """`demands` maps (source, target) to bit/s. What does not fit is left out, since no link may be overloaded."""
    graph = nx.DiGraph()
    for arc in network.arcs:
        if not graph.has_edge(arc.source, arc.target):  # Of parallel links, this example uses one.
            graph.add_edge(arc.source, arc.target, capacity=arc.capacity, room=arc.capacity)

    def weight(here, there, link):
        """A link weighs more as it fills. None closes it."""
        return link["capacity"] / link["room"] if link["room"] >= 1 else None

    paths = []
    for (source, target), rate in sorted(demands.items(), key=lambda demand: -demand[1]):
        for _ in range(PARTS):
            try:
                nodes = nx.shortest_path(graph, source, target, weight)
            except (nx.NetworkXNoPath, nx.NodeNotFound):
                break
            links = [graph.edges[hop] for hop in nx.utils.pairwise(nodes)]
            part = min(rate / PARTS, *(link["room"] for link in links))
            for link in links:
                link["room"] -= part
            paths.append((nodes, part))
    return paths
