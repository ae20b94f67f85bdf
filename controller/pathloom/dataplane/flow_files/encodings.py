"""Each encoding as rules, made by the apps' builders and laid out in the apps' tables.

The hosts are known, and the files carry only IPv4 and IPv6 over links with room for labels. So labels need no address
form, which leaves them all 20 bits, and path switching needs no host number or bypass, which leaves it the address.

A path's own rule replaces a placeholder label with the path's stack, so it can hold three labels. The controller
inserts two, and keeps the third for a bypass.
"""

from collections.abc import Iterator, Sequence

from pathloom.dataplane import label_stack, layout
from pathloom.dataplane.apps.path_switching import AddressField, code_value
from pathloom.dataplane.flow_files.wiring import DSCP_BITS, HOST_MACS, HOST_PORT, Wiring, host_at
from pathloom.dataplane.label_stack import EARLY_POP, END, insert, label_rule, swap, unfold
from pathloom.dataplane.layout import FORGET_PORT, TRANSIT
from pathloom.dataplane.rules import IPV4, IPV6, Actions, Goto, MoveBits, Output, Resubmit, Role, Rule, SetField, match
from pathloom.encoding.comparison import PATH_BITS, Encoding
from pathloom.encoding.pathlets.rules import FIRST_LABEL, LabelRule, Pathlets
from pathloom.model.topology import Host

_Placed = Iterator[tuple[int, Rule]]

# `insert` holds two labels, and a path may have three. So every packet gets this one, and its path's rule unfolds it.
# It is too wide for MPLS: no packet can arrive with it.
_START = 1 << 20
# The path sits below a single 1, which is all that is left on arrival.
_PATH = AddressField("path", 0, PATH_BITS + 1)
_ARRIVED = "1"
_ANY_HOST = host_at(0)


def switch_rules(wiring: Wiring, encoding: Encoding) -> list[list[Rule]]:
    """The rules of each switch, in the network's order."""
    if encoding.labels:
        placed = _labelled(
            wiring, encoding.labels, takes_first_hop=encoding.name == "mpls", pops_early=_pops_early(encoding)
        )
    elif encoding.arc_bits:
        placed = _path_switching(wiring, encoding.arc_bits)
    else:
        placed = _hop_by_hop(wiring)
    rules = [shared_rules(encoding, host) for host in wiring.hosts.values()]
    for switch, rule in placed:
        rules[switch].append(rule)
    return rules


def shared_rules(encoding: Encoding, host: Host = _ANY_HOST) -> list[Rule]:
    """What the switch of `host` holds, whatever the paths."""
    if encoding.labels:
        return _shared_label_rules(host, _pops_early(encoding))
    # Path switching would read a path into any stray frame, such as a core port's own router solicitation.
    rules = [Rule(layout.PORTS, layout.MISS, (), ()), *_read_dscp(layout.PORTS, (Goto(TRANSIT),), eth_src=HOST_MACS)]
    if encoding.arc_bits:
        restore = SetField("eth_dst", host.mac), Output(host.port)
        rules.append(_PATH.rule(code_value(_ARRIVED), _PATH.width, restore, Role.NODE))
        # It would also read one into the address of a host to which no path leads.
        rules.append(Rule(TRANSIT, layout.LINK, match(in_port=host.port), ()))
    return rules


def _pops_early(encoding: Encoding) -> bool:
    """The PACO paper pops a pathlet's label at its last switch but one, so the last link carries a plain frame."""
    return encoding.name == "paco"


def _shared_label_rules(host: Host, pops_early: bool = False) -> list[Rule]:
    """They are equally many either way."""
    core, delivery = label_stack.mpls_core_rules(), layout.delivery(host)._replace(actions=(Output(host.port),))
    if pops_early:
        core = [*(rule for rule in core if rule.table != layout.POP), *label_stack.mpls_early_pop_rules()]
        delivery = delivery._replace(table=layout.ARRIVAL)
    return [
        layout.admission(host),
        Rule(layout.PORTS, layout.MISS, (), (FORGET_PORT, Goto(layout.ARRIVAL))),
        *_read_dscp(layout.INGRESS, insert(_START, table=layout.WRAP)),
        *label_stack.mpls_edge_rules(),
        *core,
        delivery,
    ]


def _read_dscp(table: int, then: Actions, **fields: tuple[int, int]) -> list[Rule]:
    """A match on DSCP must name IPv4 or IPv6. With the value in a register, no path needs a rule for each."""
    actions = MoveBits("ip_dscp", 0, layout.CHOICE, 0, DSCP_BITS), *then
    return [Rule(table, layout.HOST, match(eth_type=eth_type, **fields), actions) for eth_type in (IPV4, IPV6)]


SHARED_LABEL_RULES = len(_shared_label_rules(_ANY_HOST))


def _path_rule(target: Host, dscp: int, actions: Actions, **fields: int) -> Rule:
    """A pair's first path also takes the DSCP values that have no path of their own."""
    choice = {layout.CHOICE: dscp} if dscp else {}
    return Rule(TRANSIT, layout.INTENT + bool(dscp), match(eth_dst=target.mac, **fields, **choice), actions)


def _hop_by_hop(wiring: Wiring) -> _Placed:
    for path, dscp in zip(wiring.paths, wiring.dscp, strict=True):
        source, target = wiring.ends(path)
        arrival = source.port
        for switch, port in (wiring.exits[arc] for arc in path.arcs):
            yield switch, _path_rule(target, dscp, (FORGET_PORT, Output(port)), in_port=arrival, eth_src=source.mac)
            _, arrival = wiring.far_ends[switch, port]
        deliver = (Output(target.port),)
        yield target.switch, _path_rule(target, dscp, deliver, in_port=arrival, eth_src=source.mac)


def _labelled(wiring: Wiring, labels: Pathlets, takes_first_hop: bool, pops_early: bool) -> _Placed:
    """`takes_first_hop` says that a path's label is its second switch's."""

    def replace(stack: Sequence[int], arc: int | None) -> Actions:
        """Unless it is popped early, a label that ends with a hop becomes END, which the next switch pops."""
        if arc is None:
            return unfold(*map(_label, stack)) if stack else label_stack.POP
        if pops_early:
            return *EARLY_POP, output(arc)
        (label,) = [*map(_label, stack)] or [END]
        return *swap(label), output(arc)

    def output(arc: int) -> Output:
        return Output(wiring.exits[arc][1])

    def actions(rule: LabelRule) -> Actions:
        return replace(rule.push, rule.arc) if rule.pop or rule.arc is None else (output(rule.arc),)

    for path, dscp, stack in zip(wiring.paths, wiring.dscp, labels.stacks, strict=True):
        source, target = wiring.ends(path)
        enter = replace(stack, path.arcs[0] if takes_first_hop else None)
        yield source.switch, _path_rule(target, dscp, enter, **{layout.LABEL: _START})
    for rule in labels.rules:
        yield wiring.network.index[rule.switch], label_rule(_label(rule.label), actions(rule))


def _label(label: int) -> int:
    """An encoding's labels start at END's number."""
    return label - FIRST_LABEL + END + 1


def _path_switching(wiring: Wiring, codes: Sequence[str]) -> _Placed:
    for path, dscp in zip(wiring.paths, wiring.dscp, strict=True):
        source, target = wiring.ends(path)
        way = code_value("".join(codes[arc] for arc in path.arcs) + _ARRIVED)
        enter = _PATH.load(way), FORGET_PORT, Resubmit(TRANSIT)
        yield source.switch, _path_rule(target, dscp, enter, in_port=HOST_PORT, eth_src=source.mac)
    for (switch, port), code in zip(wiring.exits, codes, strict=True):
        yield switch, _PATH.port_rule(code, FORGET_PORT, Output(port))
