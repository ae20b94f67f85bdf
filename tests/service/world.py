"""The reconciler on model switches, in simulated time. Messages to different switches overtake each other at random."""

import json
import pickle
import random
import struct
from collections import Counter, defaultdict, deque
from ipaddress import IPv4Address

from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put, Remove
from pathloom.dataplane.rules import ARP, CONTROLLER, IN_PORT, IPV4, Goto, Output, Rule, is_rule
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Packet, Walker
from pathloom.model.intent import parse_intent
from pathloom.model.schema import validate
from pathloom.model.topology import ETHERNET_HEADER, Host
from pathloom.openflow import messages
from pathloom.openflow.frames import CONTROLLER_MAC, read_frame
from pathloom.openflow.probes import is_probe
from pathloom.planner.planner import Planner
from pathloom.service.config import Config, Settings
from pathloom.service.reconciler import Reconciler
from pathloom.service.store import StoreError

STEP = 0.05
BROADCAST = 0xFFFFFFFFFFFF
_UNCOUNTED = layout.MISS, layout.STRAY


class MemoryStore:
    def __init__(self):
        self.records, self.full = {}, False

    def load(self):
        return {name: json.loads(text) for name, text in self.records.items()}

    def write(self, changes):
        if self.full:
            raise StoreError("the disk is full")
        self.records |= {name: json.dumps(record) for name, record in changes.items()}
        self.records = {name: text for name, text in self.records.items() if text != "null"}


class ModelSwitch:
    """`limits` are by table. With `secretive` they are left out of its features. `refuses` picks entries to reject."""

    def __init__(self):
        self.tables, self.inbox, self.ports = Tables(), deque(), {}
        self.limits, self.secretive, self.refuses, self.meters = {}, False, lambda entry: False, True
        self.connected = self.frozen = False

    def rules(self, table=None):
        return sum(is_rule(key) and table in (None, key[0]) for key in self.tables.entries)


def address(host):
    return f"10.0.0.{host}"


def mac(host):
    return 0xAA0000000000 + host


def arp(sender, target, operation):
    own = mac(sender).to_bytes(6, "big"), IPv4Address(address(sender)).packed
    payload = struct.pack("!HHBBH6s4s6x4s", 1, IPV4, 6, 4, operation, *own, own[1])
    return target.to_bytes(6, "big") + own[0] + ARP.to_bytes(2, "big") + payload


class World:
    """Node n of the graph, counted from 0, is the switch s<n+1>. Host i is at 10.0.0.<i>, by default on s<i>.

    Links have an MTU of 1,600, or of 1,500 if `tight`. By sending end, `mtus` overrides that, `loss` is the share of
    frames that is lost, and `traffic` holds the ports that carry hosts' traffic. `blocked` ports drop what arrives.
    `bridged` ports are joined by an ordinary switch, which keeps link-local frames to itself unless it is a `hub`.
    `flows` has the bit/s of each (source, target, flow hash), which the rules on its way count.
    `on_host_port` gets each frame that the controller sends to a port with no link.
    """

    def __init__(self, graph, app="paco", hosts=None, seed=0, tight=False, **settings):
        self.app, self.random = app, random.Random(seed)
        self.mtus = defaultdict(lambda: 1500 if tight else 1600)
        self.loss, self.traffic, self.blocked = {}, set(), set()
        self.oversize, self.sent_octets, self.received_octets = Counter(), Counter(), Counter()
        self.matched_octets, self.bridged, self.hub = Counter(), [], False
        self.flows, self.rule_octets = {}, defaultdict(Counter)
        self.on_host_port = lambda end, frame: None
        self.config = Config(validate(Settings, settings))
        self.switches = {node + 1: ModelSwitch() for node in sorted(graph)}
        self.cables, self.down, self.silent, self.hosts = {}, set(), set(), {}
        self.store, self.now, self.reconciler = MemoryStore(), 100.0, None
        self.writes, self.overflows, self.after_write = Counter(), 0, lambda: None
        for a, b in graph.edges():
            self.add_link(a + 1, b + 1)
        for host, switch in (hosts or {switch: switch for switch in self.switches}).items():
            self.hosts[host] = self._new_port(switch)

    def start(self):
        """Also after a crash, which loses whatever was on its way."""
        self.request = self.planner = None
        self.reconciler = Reconciler(self.app, self.config, self.store, self._send, self._solve)
        for switch, model in self.switches.items():
            model.connected = False
            model.inbox.clear()
            self.connect(switch)
        return self

    def connect(self, switch):
        model = self.switches[switch]
        model.connected = True
        self._tell(messages.Connected(switch, f"s{switch}", tuple(model.ports.values()), model.meters))

    def disconnect(self, switch):
        self._tell(messages.Disconnected(switch))
        self.switches[switch].connected = False
        self.switches[switch].inbox.clear()

    def add_link(self, a, b):
        here, there = self._new_port(a), self._new_port(b)
        self.cables |= {here: there, there: here}

    def add_bridge(self, *switches):
        self.bridged = [self._new_port(switch) for switch in switches]

    def link(self, a, b):
        return next(end for end, far in self.cables.items() if (end[0], far[0]) == (a, b))

    def set_link(self, end, up):
        for switch, number in (end, self.cables[end]):
            (self.down.discard if up else self.down.add)((switch, number))
            self._set_port(switch, number, up)

    def set_switch(self, switch, up):
        """All its links lose carrier, or get it back."""
        for end in [end for end in self.cables if end[0] == switch]:
            self.set_link(end, up)

    def add_host(self, host, switch):
        self.hosts[host] = self._new_port(switch)

    def move_host(self, host, switch):
        self.down.add(self.hosts[host])
        self._set_port(*self.hosts[host], False)
        self.hosts[host] = self._new_port(switch)

    def speak(self, host, frame=None):
        self._tell(messages.PacketIn(*self.hosts[host], frame or arp(host, BROADCAST, 1)))

    def put(self, name, **document):
        if "source" in document:
            document["from"] = address(document.pop("source"))
        if isinstance(document["to"], int):
            document["to"] = address(document["to"])
        self.reconciler.change_intents({name: parse_intent(name, document)})

    def install(self, name, **document):
        self.put(name, **document)
        self.settle()
        return self.reconciler.outcome(name)

    def remove(self, *names):
        self.reconciler.change_intents(dict.fromkeys(names))

    def configure(self, **settings):
        self.config = Config(validate(Settings, settings))
        self.reconciler.configure(self.config)

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now += STEP
            for port in self.traffic.difference(self.down, self.silent):
                self._count(port, 10_000)
            for (source, target, flow_hash), rate in self.flows.items():
                ingress = self.walk(source, target, flow_hash).visits[0]
                self.rule_octets[ingress.switch].update({rule.key: round(rate * STEP / 8) for rule in ingress.rules})
            while self.exchange():
                pass

    def loads(self):
        """What the `flows` put on each (switch, port) that has a link."""
        loads = Counter()
        for (source, target, flow_hash), rate in self.flows.items():
            for visit in self.walk(source, target, flow_hash).visits[:-1]:
                loads[visit.switch, visit.port] += rate
        return loads

    def exchange(self):
        """One message, or one answer of the solver. Says whether there was any."""
        self.reconciler.step(self.now)
        busy = [switch for switch, model in self.switches.items() if model.inbox and not model.frozen]
        if self.request and not (busy and self.random.random() < 0.9):
            request, self.request = self.request, None
            if request.restart is not None:
                self.planner = Planner(request)
            self.reconciler.take_plan(pickle.loads(pickle.dumps(self.planner.update(request).packed())))
            return True
        if busy:
            switch = self.random.choice(busy)
            inbox = self.switches[switch].inbox
            # Up to the next write, since nothing else changes what a packet meets.
            while inbox and not self._obey(switch, inbox.popleft()):
                pass
        return bool(busy)

    def settle(self, seconds=60):
        end, calm = self.now + seconds, 0
        while calm < 3:
            assert self.now < end, "the controller does not converge"
            self.run(STEP)
            calm = calm + 1 if self.reconciler.converged else 0
        return self

    def learn_hosts(self):
        self.settle()
        for host in self.hosts:
            self.speak(host)
        return self.settle()

    def walk(self, source, target, flow_hash=0, length=100, **fields):
        return self._walker.walk(self.hosts[source][0], self._packet(source, target, flow_hash, length, fields))

    def spread(self, source, target=None, length=100, **fields):
        """The walk of each copy of a frame, by default a broadcast."""
        fields = {"eth_dst": BROADCAST, "eth_type": ARP} | fields if target is None else fields
        return list(self._walker.spread(self.hosts[source][0], self._packet(source, target or 0, 0, length, fields)))

    def receivers(self, source, target=None, **options):
        """Each host as often as it gets the frame, unchanged."""
        at = {end: host for host, end in self.hosts.items()}
        sent = options.get("eth_dst", BROADCAST if target is None else mac(target))
        ends = [walk.visits[-1] for walk in self.spread(source, target, **options) if walk.fate == "delivered"]
        assert all((last.header.eth_dst, last.header.labels) == (sent, ()) for last in ends), ends
        return sorted(at[last.switch, last.port] for last in ends if (last.switch, last.port) in at)

    def is_admitted(self, host):
        switch, port = self.hosts[host]
        return layout.admission(Host(mac(host), switch, port)).key in self.switches[switch].tables.entries

    def firm_rules(self, switch, table=None):
        """Without routes and bypasses, which make way."""
        rules = (entry for entry in self.switches[switch].tables.entries.values() if isinstance(entry, Rule))
        return sum(layout.RANKS[rule.role] is layout.Rank.FIRM and table in (None, rule.table) for rule in rules)

    @property
    def _walker(self):
        return Walker(lambda switch: self.switches[switch].tables, self.cables, self.down)

    def _packet(self, source, target, flow_hash, length, fields):
        ips = {f"ipv4_{side}": 0x0A000000 + host for side, host in (("src", source), ("dst", target))}
        frame = {"in_port": self.hosts[source][1], "eth_src": mac(source), "eth_dst": mac(target), "eth_type": IPV4}
        return Packet(frame | ips | fields, length, flow_hash)

    def route(self, source, target, **options):
        """The switches that a packet passes, or None if it is not delivered."""
        walk = self.walk(source, target, **options)
        last = walk.visits[-1]
        arrived = walk.fate == "delivered" and (last.switch, last.port) == self.hosts[target]
        return [visit.switch for visit in walk.visits] if arrived else None

    def rules(self):
        return {switch: model.rules() for switch, model in self.switches.items()}

    def _new_port(self, switch):
        number = len(self.switches[switch].ports) + 1
        self._set_port(switch, number, True)
        return switch, number

    def _set_port(self, switch, number, up):
        port = self.switches[switch].ports[number] = messages.Port(number, switch << 16 | number, up, 100e6)
        self._tell(messages.PortChanged(switch, number, port))

    def _tell(self, event):
        if self.switches[event.switch].connected:
            self.reconciler.handle(event, self.now)

    def _send(self, switch, command):
        if isinstance(command, messages.Close):
            self.switches[switch].frozen = False
        if self.switches[switch].connected:
            self.switches[switch].inbox += command.changes if isinstance(command, messages.Write) else [command]

    def _solve(self, request):
        self.request = pickle.loads(pickle.dumps(request))

    def _obey(self, switch, command):
        model = self.switches[switch]
        match command:
            case Put() | Remove():
                self._write(switch, command)
                return True
            case messages.Barrier(token):
                self._tell(messages.Confirmed(switch, token))
            case messages.ReadTables(with_limits):
                limits = ({} if model.secretive else dict(model.limits)) if with_limits else None
                matched = self._by_port(switch, self.matched_octets)
                counted = (layout.INGRESS, layout.SPLIT) if self.rule_octets else ()
                keys = (key for key in model.tables.entries if key[0] in counted and key[1] not in _UNCOUNTED)
                octets = {key: self.rule_octets[switch][key] for key in keys}
                self._tell(messages.Snapshot(switch, dict(model.tables.entries), (), octets, limits, matched))
            case messages.ReadCounters():
                octets = (self._by_port(switch, counts) for counts in (self.sent_octets, self.received_octets))
                self._tell(messages.PortCounters(switch, *octets))
            case messages.PacketOut(ports, frame):
                for port in ports:
                    self._transmit((switch, port), frame)
            case messages.Close():
                self.disconnect(switch)
        return False

    def _write(self, switch, change):
        model, entry = self.switches[switch], change.entry
        known = entry.key in model.tables.entries
        self.writes[switch] += 1
        if isinstance(change, Remove):
            if known:
                model.tables.remove(entry.key)
                self.rule_octets.get(switch, {}).pop(entry.key, None)
        elif isinstance(entry, Rule) and not known and model.rules(entry.table) >= model.limits.get(entry.table, 1e9):
            self.overflows += 1
            self._tell(messages.Rejected(switch, change, "a rule: TABLE_FULL", table_full=True))
        elif not isinstance(entry, Rule) and known != change.replaces:
            self._tell(messages.Rejected(switch, change, "a group or meter: EXISTS or UNKNOWN", out_of_step=True))
        elif model.refuses(entry):
            self._tell(messages.Rejected(switch, change, "a rule: BAD_ACTION"))
        else:
            model.tables.put(entry)
        self.after_write()

    def _by_port(self, switch, counts):
        return {port: counts[switch, port] for port in self.switches[switch].ports}

    def _count(self, end, octets):
        self.sent_octets[end] += octets
        if far := self.cables.get(end):
            self.received_octets[far] += octets
            self.matched_octets[far] += octets * (far not in self.blocked)

    def _take_probe(self, end, frame):
        """The switch hands it to the controller, or answers it."""
        model = self.switches[end[0]]
        fields = {"in_port": end[1], "eth_dst": int.from_bytes(frame[:6], "big"), "eth_type": layout.PROBE_TYPE}
        rule = model.tables.lookup(layout.PORTS, fields)
        if rule and rule.actions[-1:] == (Goto(layout.ARRIVAL),):
            rule = model.tables.lookup(layout.ARRIVAL, fields)
        if rule and rule.actions == (Output(CONTROLLER),) and not model.frozen:
            self._tell(messages.PacketIn(*end, frame))
        elif rule and Output(IN_PORT) in rule.actions:
            self._transmit(end, layout.ECHO_REPLY.to_bytes(6, "big") + frame[6:])

    def _transmit(self, end, frame):
        if end in self.down or end in self.silent or (end in self.loss and self.random.random() < self.loss[end]):
            return
        if len(frame) > self.mtus[end] + ETHERNET_HEADER:
            self.oversize[end] += 1
            return
        self._count(end, len(frame))
        if end in self.bridged and (self.hub or not frame.startswith(b"\x01\x80\xc2")):
            for other in self.bridged:
                if other != end:
                    self._tell(messages.PacketIn(*other, frame))
        if end in self.cables:
            if is_probe(frame) and self.cables[end] not in self.blocked:
                self._take_probe(self.cables[end], frame)
            return
        self.on_host_port(end, frame)
        heard = read_frame(frame)
        for host, place in self.hosts.items():
            if place == end and heard.source == CONTROLLER_MAC and str(heard.asks) == address(host):
                self.speak(host, arp(host, CONTROLLER_MAC, 2))
