"""pandas frames as the network or the demands of a plan. The readers load only then, since they are slow to import."""

from pathloom.model.frames import Frame, is_frame
from pathloom.model.network import Demands, Network, NetworkLike, as_network


def network_of(given: NetworkLike | Frame) -> Network:
    """As `as_network`, and a frame is a list of links."""
    if not is_frame(given):
        return as_network(given)
    from pathloom.formats import load

    return load(given)


def matrices_of(frame: Frame, network: Network) -> list[Demands]:
    from pathloom.formats.demands.frames import matrices_in

    return matrices_in(frame, network)
