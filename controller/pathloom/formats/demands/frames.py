"""Demands from a pandas frame, for a network that is already in memory and whose switches may be any objects.

A name finds the switch that prints like it, so `7` finds the node 7 of a networkx graph. Only `load` keeps the notes on
what was assumed.
"""

from pathloom.formats.demands.order import RowOrder
from pathloom.formats.demands.readers import read_demands
from pathloom.formats.draft import DemandDraft
from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError
from pathloom.model.frames import Frame
from pathloom.model.network import Demands, Network


def matrices_in(frame: Frame, network: Network) -> list[Demands]:
    """One matrix, or those of a series. A matrix without labels follows the network's switches, as an array does."""
    switches = {str(switch): switch for switch in network.switches}
    if len(switches) < len(network.switches):
        raise InputError("demands: a frame cannot tell apart switches that print alike; give a mapping")
    traffic = DemandDraft({name: name for name in switches})
    read_demands(frame, traffic, RowOrder(tuple(switches)), {})
    return [
        DemandMatrix((switches[str(name)] for name in demands.switches), demands.array)
        if isinstance(demands, DemandMatrix)
        else {(switches[source], switches[target]): rate for (source, target), rate in demands.items()}
        for _, demands in traffic.steps
    ]
