"""The switches that have left, as the API's answers. These run in the controller's loop."""

from collections import defaultdict

from werkzeug.exceptions import NotFound

from pathloom.model.errors import suggestion
from pathloom.model.topology import format_dpid
from pathloom.service.reconciler import Reconciler
from pathloom.web import answers


def gone_switches(reconciler: Reconciler) -> list[answers.GoneSwitch]:
    outages, topology = reconciler.journal.outages, reconciler.inventory.topology
    if not outages.switches:
        return []
    names = {dpid: gone.name for dpid, gone in outages.switches.items()}
    names |= {dpid: switch.name for dpid, switch in topology.switches.items()}
    in_use = topology.far_ends().keys()
    links = defaultdict(list)
    for (here, port, there), far_port in outages.links.items():
        # A cable may have been plugged in elsewhere since.
        if here in names and there in names and in_use.isdisjoint([(here, port), (there, far_port)]):
            for switch in (here, there):
                links[switch].append(answers.LinkEnds(a=names[here], a_port=port, b=names[there], b_port=far_port))
    return [
        answers.GoneSwitch(name=name, dpid=format_dpid(dpid), seconds=round(reconciler.now - since), links=links[dpid])
        for dpid, (name, since) in outages.switches.items()
    ]


def forget(reconciler: Reconciler, name: str, dry_run: bool) -> answers.GoneSwitch:
    """For one that has been taken away for good."""
    gone = {switch.name: switch for switch in gone_switches(reconciler)}
    if name not in gone:
        raise NotFound(f"no switch {name!r} is gone{suggestion(name, gone)}")
    if not dry_run:
        reconciler.journal.outages.forget(int(gone[name].dpid, 16))
    return gone[name]
