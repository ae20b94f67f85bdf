"""Looks for the owners of addresses: those that intents name, and those that hosts ask for or send to."""

from collections import OrderedDict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from ipaddress import ip_network
from itertools import islice
from typing import TypeAlias

from pathloom.model.intent import Prefix
from pathloom.model.topology import Address, HostAddress, in_vlan
from pathloom.openflow.frames import link_local
from pathloom.openflow.hosts.questions import Questions
from pathloom.openflow.hosts.recent import Recent
from pathloom.openflow.hosts.table import HostTable

# For all searches together, which comes to 160 addresses a second.
_QUESTIONS_PER_TICK = 8
_ANSWER_SECONDS = 0.2
_LARGEST_SWEPT = 256
# After each round of a search. The last pause repeats.
_PAUSES = 0.25, 0.5, 1.0, 2.0, 4.0, 8.0
_SWEEPS, _BRIEF_ROUNDS = 2, 3
# The first round has only the plain question. These have its other forms too, and the later ones only the cheaper.
_EAGER_ROUNDS = range(1, 5)
_MOST_RECEIVERS = 32

# A prefix and its VLAN.
_Subnet: TypeAlias = tuple[Prefix, int | None]


@dataclass(slots=True)
class _Sought:
    """An address or a prefix. A round asks once for each address, of which `left` remain, going on from `place`."""

    addresses: list[HostAddress]
    most_rounds: float
    place: int = 0
    rounds: int = 0
    left: int = 0
    due: float = 0.0

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """It keeps its place, or frequent restarts would keep a sweep from its last addresses."""
        self.rounds, self.left, self.due = 0, len(self.addresses), 0.0

    def advance(self, now: float) -> None:
        self.place, self.left = (self.place + 1) % len(self.addresses), self.left - 1
        if not self.left:
            self.due = now + _PAUSES[min(self.rounds, len(_PAUSES) - 1)]
            self.rounds, self.left = self.rounds + 1, len(self.addresses)


class Search:
    """All that is sought takes turns, one address each, and what is new goes first. So no prefix holds up the rest."""

    def __init__(self, hosts: HostTable, questions: Questions) -> None:
        self._hosts, self._questions = hosts, questions
        self._recent = Recent()
        self._turns: OrderedDict[_Subnet, _Sought] = OrderedDict()
        # Those of `_turns` that no intent names.
        self._receivers: set[_Subnet] = set()
        # The addresses that hosts have asked for, each with the time at which we ask everyone, and then each host.
        self._doubted: dict[HostAddress, float] = {}
        self._unanswered: dict[HostAddress, float] = {}

    def seek(self, prefixes: Collection[Prefix], vlan: int | None = None, briefly: bool = False) -> None:
        """An address is sought until it is found, unless `briefly`. A prefix is swept twice."""
        for prefix in prefixes:
            # `num_addresses` would leave three more objects cached in each of very many prefixes.
            size, subnet = 2 ** (prefix.max_prefixlen - prefix.prefixlen), (prefix, vlan)
            if size > _LARGEST_SWEPT or (size == 1 and self._hosts.owner(in_vlan(prefix.network_address, vlan))):
                continue
            if (sought := self._turns.get(subnet)) is None:
                ips: list[Address] = [prefix.network_address] if size == 1 else list(prefix.hosts())
                sought = self._turns[subnet] = _Sought([in_vlan(ip, vlan) for ip in ips], _SWEEPS)
                self._turns.move_to_end(subnet, last=False)
            if size == 1:
                sought.most_rounds = _BRIEF_ROUNDS if briefly else float("inf")
            sought.restart()
            self._receivers.discard(subnet)

    def keep_only(self, by_vlan: Mapping[int | None, Collection[Prefix]]) -> None:
        """The intents for all other prefixes have gone."""
        for prefix, vlan in self._turns.keys() - self._receivers:
            if prefix not in by_vlan.get(vlan, ()):
                del self._turns[prefix, vlan]

    def seek_receiver(self, mac: int, address: Address | None, vlan: int | None, now: float) -> None:
        """A frame is sent to a MAC address that has never spoken. Any answer would show where it is.

        A router does not answer for the packet's `address`, and some frames have none. But most interfaces have the
        IPv6 link-local address that follows from their MAC address.
        """
        if not self._recent.is_first(mac, now):
            return
        self._questions.ask_everyone(in_vlan(link_local(mac), vlan), now)
        if address is None:
            return
        prefix = ip_network(address)
        if self._hosts.owner(in_vlan(address, vlan)):
            self._questions.ask_everyone(in_vlan(address, vlan), now)
        elif (prefix, vlan) in self._turns:
            self._turns[prefix, vlan].restart()
        elif len(self._receivers) < _MOST_RECEIVERS:
            self.seek([prefix], vlan, briefly=True)
            self._receivers.add((prefix, vlan))

    def verify(self, address: HostAddress, now: float) -> None:
        """Find out who has it now. We do not see every answer to a host, so we ask as well: the owner that we know,
        and if that one is silent, everyone. An intent must know all who answer, so for its sake we always do."""
        if address in self._doubted:
            return
        owner = self._hosts.owner(address)
        if owner and address not in self._hosts.named:
            self._doubted[address] = now + _ANSWER_SECONDS
            self._questions.ask(owner, address)
        else:
            self._doubted[address] = now
            self._ask_everyone(address, now)

    def note_answer(self, address: HostAddress) -> None:
        self._unanswered.pop(address, None)
        if address not in self._hosts.named:
            self._doubted.pop(address, None)

    def tick(self, now: float) -> None:
        for address in [address for address, due in self._doubted.items() if due <= now]:
            self._ask_everyone(address, now)
        for address in [address for address, due in self._unanswered.items() if due <= now]:
            del self._unanswered[address]
            self._questions.probe_known_hosts(address, now)
        turns = _QUESTIONS_PER_TICK
        while due := list(islice((subnet for subnet, sought in self._turns.items() if sought.due <= now), turns)):
            for subnet in due:
                if not self._take_turn(subnet, now):
                    return
            turns -= len(due)

    def _take_turn(self, subnet: _Subnet, now: float) -> bool:
        """Says whether the controller could afford it. If not, it is still this one's turn."""
        sought = self._turns[subnet]
        address, is_single = sought.addresses[sought.place], len(sought.addresses) == 1
        is_found = self._hosts.owner(address) is not None
        if not is_found:
            if not self._questions.ask_everyone(address, now):
                return False
            if sought.rounds:
                self._questions.probe_known_hosts(address, now, is_new=sought.rounds in _EAGER_ROUNDS)
            if is_single and sought.rounds in _EAGER_ROUNDS:
                self._questions.ask_as_neighbours(address, now)
        sought.advance(now)
        self._turns.move_to_end(subnet)
        if (is_single and is_found) or sought.rounds >= sought.most_rounds:
            del self._turns[subnet]
            self._receivers.discard(subnet)
        return True

    def _ask_everyone(self, address: HostAddress, now: float) -> None:
        """It stays in doubt while it has been asked for too lately."""
        if self._recent.is_first(address, now):
            del self._doubted[address]
            if self._questions.ask_everyone(address, now):
                self._unanswered[address] = now + _ANSWER_SECONDS
