"""Looks for the owners of addresses: those that intents name, and those that hosts ask for or send to."""

from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass
from ipaddress import ip_network
from itertools import islice

from pathloom.model.intent import Prefix
from pathloom.model.topology import Address
from pathloom.openflow.frames import link_local
from pathloom.openflow.hosts.questions import Questions
from pathloom.openflow.hosts.recent import Recent
from pathloom.openflow.hosts.table import HostTable

_QUESTIONS_PER_TICK = 8
_ANSWER_SECONDS = 0.2
_LARGEST_SWEPT = 256
# After each round of a search. The last pause repeats.
_PAUSES = 0.25, 0.5, 1.0, 2.0, 4.0, 8.0
_SWEEPS, _BRIEF_ROUNDS = 2, 3
# The first round has only the plain question. These have its other forms too, and the later ones only the cheaper.
_EAGER_ROUNDS = range(1, 5)
_MOST_RECEIVERS = 32


@dataclass(slots=True)
class _Sought:
    """An address or a prefix. A round asks once for each address, of which `left` remain, going on from `place`."""

    addresses: list[Address]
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
        self._turns: OrderedDict[Prefix, _Sought] = OrderedDict()
        # Those of `_turns` that no intent names.
        self._receivers: set[Prefix] = set()
        # The addresses that hosts have asked for, each with the time at which we ask everyone, and then each host.
        self._doubted: dict[Address, float] = {}
        self._unanswered: dict[Address, float] = {}

    def seek(self, prefixes: Collection[Prefix], briefly: bool = False) -> None:
        """An address is sought until it is found, unless `briefly`. A prefix is swept twice."""
        for prefix in prefixes:
            # `num_addresses` would leave three more objects cached in each of very many prefixes.
            size = 2 ** (prefix.max_prefixlen - prefix.prefixlen)
            if size > _LARGEST_SWEPT or (size == 1 and self._hosts.owner(prefix.network_address)):
                continue
            if (sought := self._turns.get(prefix)) is None:
                addresses: list[Address] = [prefix.network_address] if size == 1 else list(prefix.hosts())
                sought = self._turns[prefix] = _Sought(addresses, _SWEEPS)
                self._turns.move_to_end(prefix, last=False)
            if size == 1:
                sought.most_rounds = _BRIEF_ROUNDS if briefly else float("inf")
            sought.restart()
            self._receivers.discard(prefix)

    def keep_only(self, prefixes: Collection[Prefix]) -> None:
        """The intents for all others have gone."""
        for prefix in self._turns.keys() - prefixes - self._receivers:
            del self._turns[prefix]

    def seek_receiver(self, mac: int, address: Address | None, vlan: int | None, now: float) -> None:
        """A frame is sent to a MAC address that has never spoken. Any answer would show where it is.

        A router does not answer for the packet's `address`, and some frames have none. But most interfaces have the
        IPv6 link-local address that follows from their MAC address.
        """
        if not self._recent.is_first(mac, now):
            return
        self._questions.ask_everyone(link_local(mac), now, vlan)
        if address is None:
            return
        prefix = ip_network(address)
        if vlan is not None or self._hosts.owner(address):
            self._questions.ask_everyone(address, now, vlan)
        elif prefix in self._turns:
            self._turns[prefix].restart()
        elif len(self._receivers) < _MOST_RECEIVERS:
            self.seek([prefix], briefly=True)
            self._receivers.add(prefix)

    def verify(self, address: Address, now: float) -> None:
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

    def note_answer(self, address: Address) -> None:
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
        while due := list(islice((prefix for prefix, sought in self._turns.items() if sought.due <= now), turns)):
            for prefix in due:
                if not self._take_turn(prefix, now):
                    return
            turns -= len(due)

    def _take_turn(self, prefix: Prefix, now: float) -> bool:
        """Says whether the controller could afford it. If not, it is still this one's turn."""
        sought = self._turns[prefix]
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
        self._turns.move_to_end(prefix)
        if (is_single and is_found) or sought.rounds >= sought.most_rounds:
            del self._turns[prefix]
            self._receivers.discard(prefix)
        return True

    def _ask_everyone(self, address: Address, now: float) -> None:
        """It stays in doubt while it has been asked for too lately."""
        if self._recent.is_first(address, now):
            del self._doubted[address]
            if self._questions.ask_everyone(address, now):
                self._unanswered[address] = now + _ANSWER_SECONDS
