"""The order of an update: make before break."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.policing import (
    common_actions,
    leaving_policers,
    policed,
    redirections,
    unpoliced,
    without_policers,
)
from pathloom.dataplane.rules import (
    Action,
    Actions,
    Entry,
    Group,
    Key,
    Output,
    Role,
    Rule,
    SetField,
    ToGroup,
    is_rule,
    match,
)

Entries = Mapping[int, Mapping[Key, Entry]]
FarEnds = Mapping[tuple[int, int], tuple[int, int]]


class Put(NamedTuple):
    """Write an entry. A switch must be told whether a group or meter `replaces` one that it has."""

    entry: Entry
    replaces: bool


class Remove(NamedTuple):
    """Delete an entry."""

    entry: Entry


# What each switch does. A stage starts when every switch has confirmed the one before.
Stage = dict[int, list[Put | Remove]]

(
    _WITHDRAW, _METERS_AND_GROUPS, _POLICERS, _CORE, _LINKS,
    _INTENT_HOPS, _NODE_HOPS, _OLD_HOPS, _ONWARD, _INGRESS, _RELEASE,
) = range(11)  # fmt: skip
# When an entry is written. A link's rule comes after the core, or a switch that is being filled would flood the headers
# that it cannot read yet.
_STAGES = (
    dict.fromkeys(Role, _CORE)
    | dict.fromkeys((Role.GROUP, Role.METER), _METERS_AND_GROUPS)
    | {Role.POLICER: _POLICERS, Role.LINK: _LINKS, Role.NODE: _NODE_HOPS}
    | {Role.SIDE_NODE: _NODE_HOPS, Role.FORK: _RELEASE}
    | dict.fromkeys((Role.HOST, Role.ROUTE, Role.INTENT, Role.BALANCE, Role.STRAY, Role.COUNT, Role.ONWARD), _INGRESS)
)
_HAS_HOSTS = layout.INGRESS, layout.MISS, ()


class Update(NamedTuple):
    """After `stages` no new packet uses the `stale` entries. They go once the packets in flight have left."""

    stages: list[Stage]
    stale: list[tuple[int, Key]]


def order_update(
    wanted: Entries,
    held: Entries,
    keys: Mapping[int, Collection[Key]],
    far_ends: FarEnds,
    returned: Container[int] = (),
) -> Update:
    """The difference at `keys`, in an order in which every packet meets a whole path, old or new.

    Routes and links of the flood tree are withdrawn first, so that there is room and the tree never has a cycle. New
    labels are idle until an ingress uses them, so they come next. Next hops change in place, nearest the destination
    first, so that a packet that has met a new one meets only new ones. They go farthest first, so that one that has met
    an old one meets only old ones. Forks are optional, so they go first and come last.

    A fence is up before a host is let in, and the way on from a middlebox is there before packets are sent to it. A
    fence goes before its intent's rules do, but outlasts the switch's last host. A new host may have the port of a
    middlebox or a router, so the rules that trust that port go before it is let in.

    The labels of a switch that has `returned` may mean other things by now. So before all else it stops using them,
    and loses those that are no longer wanted, which could hide new ones.
    """
    stages: dict[tuple[int, ...], Stage] = defaultdict(dict)
    stale = []
    new_hops, old_hops = _NextHops(wanted, far_ends), _NextHops(held, far_ends)
    nodes, spliced = _changed_in_place(wanted, held, keys)
    moved = {key: sorted({new_hops.length(switch, key) for switch in switches}) for key, switches in nodes.items()}
    rank: tuple[int, ...]
    for switch, changed in keys.items():
        wants, holds = wanted[switch], held[switch]
        outdated = switch in returned or any(_is_redefined(key, wants, holds) for key in holds.keys() & changed)
        taken_over = _ports_of_new_hosts(wants, holds, changed)
        draining = _from_unused_middleboxes(wants, holds, changed)
        mine: dict[tuple[int, ...], list[Put | Remove]] = defaultdict(list)
        for key in changed:
            new, old = wants.get(key), holds.get(key)
            void = outdated and old is not None and _is_void(old, new)
            if taken_over and old and old != new:
                void = void or _trusts_port(old, taken_over)
            if new == old and not void:
                continue
            if old and new and not void and unpoliced(old) == unpoliced(new):
                # Other traffic is policed before a guarantee starts, and until it has ended.
                both = policed(old, redirections(new))
                for turn, before, after in ((_LINKS, old, both), (_RELEASE, both, new)):
                    if after != before:
                        mine[turn,].append(Put(after, True))
                continue
            stage = _stage(new or holds[key])
            if old and (early := Remove(old) if void else _withdrawal(old, new, holds, wants)):
                mine[_WITHDRAW,].append(early)
                if new is None or early == Put(new, True):
                    continue
            if new is None:
                if stage == _INTENT_HOPS:
                    mine[_OLD_HOPS, -old_hops.distance(switch, key)].append(Remove(holds[key]))
                elif stage == _INGRESS and key not in draining:
                    mine[_RELEASE,].append(Remove(holds[key]))
                elif holds[key].role is Role.FENCE and _HAS_HOSTS in wants:
                    mine[_INGRESS,].append(Remove(holds[key]))
                else:
                    stale.append((switch, key))
                continue
            if stage == _NODE_HOPS:
                # A new rule is idle until a changed one leads to it, so it waits only for the changed ones ahead.
                # A fork may lead to any that is nearer the destination.
                rank = (_CORE,)
                if key in moved:
                    rank = stage, bisect_left(moved[key], new_hops.length(switch, key)), old is not None
            elif stage == _INTENT_HOPS:
                rank = stage, -key[1], new_hops.distance(switch, key)
            elif (switch, key) in spliced and (ahead := new_hops.count_on_lsp(switch, key, spliced)):
                rank = _INGRESS, ahead
            elif new.role is Role.ONWARD and old is None:
                rank = (_ONWARD,)
            else:
                # A changed group has a new bypass and a changed LSP a new stretch, whose labels must be in place first.
                rank = (_INGRESS if old and new.role in (Role.GROUP, Role.LSP) else stage,)
            mine[rank].append(Put(new, old is not None))
        for rank, changes in mine.items():
            stages[rank][switch] = changes
    return Update([stages[rank] for rank in sorted(stages)], stale)


def order_removal(held: Entries, stale: Iterable[tuple[int, Key]]) -> list[Stage]:
    """Rules first: a switch that deletes a group or meter deletes the rules that use it too."""
    rules: Stage = defaultdict(list)
    others: Stage = defaultdict(list)
    for switch, key in stale:
        entry = held[switch][key]
        (rules if isinstance(entry, Rule) else others)[switch].append(Remove(entry))
    return [stage for stage in (rules, others) if stage]


def order_clearing(wanted: Entries, held: Entries, limits: Mapping[int, Mapping[int | None, int]]) -> list[Stage]:
    """Make room before an update, on those of the switches in `limits` where old and new rules do not fit together.

    Unwanted routes and bypasses just go, and side branches once the forks that lead to them have gone. Plans leave
    room for two generations of all else, but cannot know of a third that a crash left behind. Then the intents that are
    about to change take the default route while the leftovers go. An empty stage stands for a grace period.
    """
    expendable, leftovers = [], []
    for switch, limit in limits.items():
        unwanted = [key for key in held[switch] if is_rule(key) and key not in wanted[switch]]
        firm = [key for key in unwanted if layout.RANKS[held[switch][key].role] is layout.Rank.FIRM]
        if _overflows(wanted[switch], held[switch], unwanted, limit):
            expendable += [(switch, key) for key in set(unwanted).difference(firm)]
        if firm and _overflows(wanted[switch], held[switch], firm, limit):
            leftovers += [(switch, key) for key in firm]
    stages = order_removal(held, expendable)
    if any(held[switch][key].role in (Role.SIDE_NODE, Role.SIDE_PATH) for switch, key in expendable):
        forks = order_removal(held, _changing(wanted, held, lambda entry: entry.role is Role.FORK))
        stages = [*forks, {}, *stages] if forks else stages
    if not leftovers:
        return stages
    changing = _changing(wanted, held, _puts_header_on)
    released: Stage = {}
    for switch in {switch for switch, key in leftovers if held[switch][key].role is Role.POLICER}:
        going = {key for at, key in (*expendable, *leftovers) if at == switch}
        released[switch] = [Put(entry, True) for entry in leaving_policers(held[switch], going)]
    others = [(switch, key) for switch, key in leftovers if held[switch][key].role is not Role.FENCE]
    fenced = {switch for switch, _ in set(leftovers).difference(others)}
    swapped = {switch: _swap_fences(wanted[switch], held[switch]) for switch in fenced}
    stages += [*order_removal(held, changing), *filter(None, [released]), {}, *order_removal(held, others)]
    return [*stages, swapped] if swapped else stages


def _swap_fences(wanted: Mapping[Key, Entry], held: Mapping[Key, Entry]) -> list[Put | Remove]:
    """The old ones must go before the new ones fit. Meanwhile the hosts' frames go to the controller, whose relay knows
    the fences too."""
    new = [entry for key, entry in wanted.items() if entry.role is Role.FENCE and key not in held]
    old = [entry for key, entry in held.items() if entry.role is Role.FENCE and key not in wanted]
    hosts = [entry for key, entry in held.items() if new and entry.role is Role.HOST and key in wanted]
    return [*map(Remove, (*hosts, *old)), *(Put(entry, False) for entry in (*new, *hosts))]


def _changing(wanted: Entries, held: Entries, is_picked: Callable[[Entry], bool]) -> list[tuple[int, Key]]:
    return [
        (switch, key)
        for switch, entries in held.items()
        for key, entry in entries.items()
        if is_picked(entry) and wanted[switch].get(key) != entry
    ]


def _overflows(
    wanted: Mapping[Key, Entry], held: Mapping[Key, Entry], staying: Iterable[Key], limits: Mapping[int | None, int]
) -> bool:
    added = {key[0] for key in wanted if is_rule(key) and key not in held}
    tables = [key[0] for key in (*wanted, *staying) if is_rule(key)]
    return any(
        added and len(tables) > limit if table is None else table in added and tables.count(table) > limit
        for table, limit in limits.items()
    )


def _changed_in_place(
    wanted: Entries, held: Entries, keys: Mapping[int, Collection[Key]]
) -> tuple[dict[Key, set[int]], set[tuple[int, Key]]]:
    """For each node label, the switches on which its rule changes in place. And the rules of each LSP that changes
    in several places, as when its splices from several plans are installed together."""
    moved, by_lsp = defaultdict(set), defaultdict(list)
    for switch, changed in keys.items():
        wants, holds = wanted[switch], held[switch]
        for key in holds.keys() & changed:
            old = holds[key]
            if wants.get(key, old) != old:
                if _STAGES[old.role] == _NODE_HOPS:
                    moved[key].add(switch)
                elif old.role is Role.LSP and isinstance(old, Rule):
                    by_lsp[old.actions[:1]].append((switch, key))
    return dict(moved), {place for places in by_lsp.values() if len(places) > 1 for place in places}


def _is_redefined(key: Key, wanted: Mapping[Key, Entry], held: Mapping[Key, Entry]) -> bool:
    """A label or a link's rule with another meaning: the switch has missed updates, or is from another release."""
    old, new = held[key], wanted.get(key)
    if not isinstance(old, Rule) or old == new:
        return False
    if not isinstance(new, Rule):
        priorities = layout.TRANSIT_PRIORITIES.values() if old.table == layout.TRANSIT else ()
        return any((old.table, priority, old.match) in wanted for priority in priorities)
    if unpoliced(old) == unpoliced(new):
        return False
    if old.role is new.role is Role.LSP:
        # The first action names the LSP.
        return old.actions[:1] != new.actions[:1]
    return old.role in (Role.PATH, Role.SIDE_PATH, Role.LSP, Role.BYPASS, Role.LINK) and old.table != layout.TUNNEL


def _is_void(old: Entry, new: Entry | None) -> bool:
    """For an entry of an outdated switch: whether it puts labels on, or is a label's that is not wanted."""
    return _puts_header_on(old) or (new is None and isinstance(old, Rule) and old.table == layout.TRANSIT)


def _ports_of_new_hosts(wanted: Mapping[Key, Entry], held: Mapping[Key, Entry], keys: Iterable[Key]) -> set[int]:
    new = (wanted.get(key) for key in keys if key[0] == layout.PORTS and key not in held)
    return {rule.matched("in_port") for rule in new if isinstance(rule, Rule) and rule.role is Role.HOST}


def _from_unused_middleboxes(wanted: Mapping[Key, Entry], held: Mapping[Key, Entry], keys: Iterable[Key]) -> set[Key]:
    """The rules that may stay for the packets which a middlebox still has: its host is there, and they hide no rule."""
    going = (held.get(key) for key in keys if key[0] == layout.INGRESS and key not in wanted)
    onward = [rule for rule in going if isinstance(rule, Rule) and rule.role is Role.ONWARD]
    if not onward:
        return set()
    ports = defaultdict(set)
    for rule in wanted.values():
        if isinstance(rule, Rule) and rule.match and rule.match[0][0] == "in_port":
            ports[rule.table].add(rule.matched("in_port"))
    unused = ports[layout.PORTS] - ports[layout.INGRESS]
    return {rule.key for rule in onward if rule.matched("in_port") in unused}


def _trusts_port(entry: Entry, ports: Container[int]) -> bool:
    """Whether it takes packets past a fence because a middlebox or a router has sent them, on one of these ports."""
    if not isinstance(entry, Rule) or entry.table != layout.INGRESS or entry.role is Role.INTENT:
        return False
    return any(field == "in_port" and value in ports for field, value, _ in entry.match)


def _puts_header_on(entry: Entry) -> bool:
    return isinstance(entry, Rule) and entry.table == layout.INGRESS and _STAGES[entry.role] == _INGRESS


def _stage(entry: Entry) -> int:
    """Intents' next hops come before the default routes, which may lead into them."""
    role = entry.role
    if role is Role.INTENT and isinstance(entry, Rule) and entry.table == layout.NEXT_HOP:
        return _INTENT_HOPS
    return _STAGES[role]


def _withdrawal(
    old: Entry, new: Entry | None, held: Mapping[Key, Entry], wanted: Mapping[Key, Entry]
) -> Put | Remove | None:
    """What must be done to a rule before all else.

    A route that every switch holds goes before it changes, since two that disagree could make a loop. Flooding stops
    on the links that are to leave the tree, but not on one that only gets another group.
    """
    if not isinstance(old, Rule):
        return None
    if old.role is Role.FORK or (old.role is Role.ROUTE and (new is None or old.table == layout.NEXT_HOP)):
        return Remove(old)
    if old.role is not Role.FLOOD:
        return None
    if not isinstance(new, Rule):
        return Remove(old)
    before = {_first_port(action, held): action for action in old.actions if isinstance(action, ToGroup)}
    before.pop(None, None)
    actions = tuple(before.get(_first_port(action, wanted), action) for action in new.actions)
    staying = common_actions(old, new._replace(actions=actions))
    return None if staying == old.actions else Put(new._replace(actions=staying), True)


def _first_port(action: Action, entries: Mapping[Key, Entry]) -> int | None:
    """The port that a failover group prefers."""
    group = entries.get(("group", action.group)) if isinstance(action, ToGroup) else None
    return group.buckets[0].watch if isinstance(group, Group) and group.buckets else None


class _NextHops:
    """Follows one rule from switch to switch, towards its destination."""

    def __init__(self, entries: Entries, far_ends: FarEnds) -> None:
        self._entries, self._far_ends = entries, far_ends
        self._counts: dict[Key, dict[int, int]] = defaultdict(dict)
        self._distances: dict[Key, dict[int, int]] = defaultdict(dict)
        # By switch and last actions, which many rules share: the switch beyond each port that they may use.
        self._exits: dict[tuple[int, Actions], list[int | None]] = {}

    def distance(self, switch: int, key: Key) -> int:
        """The most hops that lie ahead. An ingress's group has several next hops, and may be one itself."""
        distances, stack = self._distances[key], [switch]
        while stack:
            peers = self._peers(stack[-1], key)
            # One that is on the stack would close a loop, which only damaged tables have.
            if unknown := [peer for peer in peers if peer not in distances and peer not in stack]:
                stack.append(unknown[0])
            else:
                distances[stack.pop()] = max((distances.get(peer, 0) + 1 for peer in peers), default=0)
        return distances[switch]

    def length(self, switch: int, key: Key) -> int:
        """The hops that lie ahead while all links are up."""
        counts = self._counts[key]
        chain: dict[int, int] = {}
        here = switch
        while here not in counts:
            peer = next(iter(self._peers(here, key, buckets=1)), None)
            if peer is None or here in chain:
                counts[here] = 0
            else:
                chain[here], here = peer, peer
        for here, ahead in reversed(chain.items()):
            counts[here] = counts[ahead] + 1
        return counts[switch]

    def count_on_lsp(self, switch: int, key: Key, counted: Container[tuple[int, Key]]) -> int:
        """How many of the `counted` rules lie ahead, where each hop swaps the label. The LSP must have no loop."""
        count = 0
        while peers := self._peers(switch, key, buckets=1):
            rule = self._entries[switch][key]
            assert isinstance(rule, Rule)
            writes = {action.field: action.value for action in rule.actions if isinstance(action, SetField)}
            if layout.LABEL not in writes:
                break
            switch, key = peers[0], (*key[:2], match(**{layout.LABEL: writes[layout.LABEL]}))
            count += (switch, key) in counted
        return count

    def _peers(self, switch: int, key: Key, buckets: int | None = None) -> list[int]:
        rule = self._entries[switch].get(key) if switch in self._entries else None
        if not (isinstance(rule, Rule) and rule.actions):
            return []
        way_out = switch, rule.actions[-2:]
        if (peers := self._exits.get(way_out)) is None:
            last = without_policers(rule.actions[-2:])[-1]
            group = self._entries[switch].get(("group", last.group)) if isinstance(last, ToGroup) else None
            ports = [bucket.watch for bucket in group.buckets] if isinstance(group, Group) else []
            ends = [(switch, port) for port in ([last.port] if isinstance(last, Output) else ports)]
            peers = self._exits[way_out] = [self._far_ends[end][0] if end in self._far_ends else None for end in ends]
        return [peer for peer in peers[:buckets] if peer is not None]
