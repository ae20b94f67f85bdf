"""Ping and iperf among the lab's hosts."""

import re
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from tempfile import TemporaryFile
from typing import IO

import networkx as nx

from pathloom.lab.network import Lab, address
from pathloom.lab.sandbox import eventually, run
from pathloom.model.errors import RunError

_HEADERS = 42  # Ethernet, IPv4 and UDP. Meters and links count them; iperf does not.
_TCP_HEADERS = 66 / 1448  # The same for each byte of a full segment.
_PAYLOADS = (80, 1400)  # iperf sends no less, once it is given a time to start.
_PACKETS_PER_SECOND = 40  # Slow streams use small packets, so that one packet more or less hardly shows.
# Of all streams together. A packet costs the machine as much whatever its size, and rates are scaled for large ones.
_MOST_SMALL_PACKETS = 2000
_LEAST_PACKETS = 40  # The time for so many, however many streams there are.
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # The fractions of any run of its multiples lie evenly.
_SECONDS_TO_LOAD = 0.01  # For one iperf, on a busy machine.
_SOURCE_PORTS = range(20_000, 22_000)
# Linux keeps 1,024 neighbours for all namespaces together, and a ping makes one at each end.
_MOST_PINGS = 900


@dataclass(frozen=True)
class Stream:
    """UDP from one host to a port of another. `rate` counts whole frames, in bit/s."""

    intent: str
    source: str
    target: str
    port: int
    rate: float
    source_port: int = 0
    packets_per_second: float = _PACKETS_PER_SECOND

    @property
    def payload(self) -> int:
        least, most = _PAYLOADS
        return max(least, min(most, int(self.rate / 8 / self.packets_per_second) - _HEADERS))


def ping_pairs(groups: Sequence[Sequence[str]]) -> list[tuple[str, str]]:
    """All ordered pairs within each group of hosts; if those are too many, each host with a few of its group."""
    everyone = sum(len(hosts) * (len(hosts) - 1) for hosts in groups) <= _MOST_PINGS
    partners = max(1, _MOST_PINGS // 4 // sum(map(len, groups)))
    return [
        (host, hosts[(position + step) % len(hosts)])
        for hosts in groups
        for position, host in enumerate(hosts)
        for step in range(1, len(hosts), 1 if everyone else -(-len(hosts) // partners))
    ]


def unanswered(lab: Lab, pairs: Sequence[tuple[str, str]], patience: float = 20) -> list[tuple[str, str]]:
    """The pairs whose ping gets no reply, tried again until none has answered for `patience` seconds.

    One long ping would not do: it gives up when ARP does, after 3 s, and a large lab takes longer to learn its hosts.
    """
    silent, deadline = list(pairs), time.monotonic() + patience
    while silent and time.monotonic() < deadline:
        tried, silent = len(silent), ping_once(lab, silent)
        if len(silent) < tried:
            deadline = time.monotonic() + patience
    return silent


def ping_once(lab: Lab, pairs: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """The pairs that get no reply to one ping."""
    script = 'for to; do ping -nqc1 -w3 "$to" >/dev/null 2>&1 && echo "$to"; done'
    sources = dict.fromkeys(source for source, _ in pairs)
    pings = {
        host: lab.spawn_on(host, ["sh", "-c", script, "sh", *(address(to) for source, to in pairs if source == host)])
        for host in sources
    }
    reached = {host: ping.communicate()[0].split() for host, ping in pings.items()}
    return [(source, target) for source, target in pairs if address(target) not in reached[source]]


def forwarding_power(lab: Lab, source: str, target: str) -> float:
    """Bit/s times switches crossed that this machine forwards: one second of TCP between the hosts of two switches.

    It runs before the controller, on rules of its own, since its result sets the capacities that the controller reads.
    """
    switches = nx.shortest_path(nx.relabel_nodes(lab.graph, lab.names), source, target)
    hops = [f"h{source[1:]}", *switches, f"h{target[1:]}"]
    for before, name, after in zip(hops, switches, hops[2:], strict=False):
        a, b = (_port_between(lab, name, neighbour) for neighbour in (before, after))
        run("ovs-ofctl", "add-flows", name, "-", stdin=f"in_port={a},actions={b}\nin_port={b},actions={a}\n")
    rate = tcp_rate(lab, hops[0], hops[-1], 5001, 1)
    for name in switches:
        run("ovs-ofctl", "del-flows", name)
    return rate * len(switches)


def tcp_rate(lab: Lab, source: str, target: str, port: int, seconds: int) -> float:
    server = lab.spawn_on(target, ["iperf", "-s", "-p", port])
    try:
        _await_listener(lab, target, port)
        client = ["iperf", "-c", address(target), "-p", port, "-t", seconds, "-yC"]
        (report,) = _finish([lab.spawn_on(source, client)], seconds + 30)
    finally:
        server.kill()
        server.communicate()
    if not (rate := sum(float(fields[8]) for fields in _reports(report))):
        raise RunError(f"no TCP passes from {source} to {target}; iperf says: {report.strip() or 'nothing'}")
    return rate


def _port_between(lab: Lab, switch: str, neighbour: str) -> int:
    """Among parallel links, the same one from either end."""
    link = lab.net.linksBetween(lab.net[switch], lab.net[neighbour])[0]
    return lab.net[switch].ports[link.intf1 if link.intf1.node.name == switch else link.intf2]


def spread(lab: Lab, stream: Stream) -> list[Stream]:
    """One stream for each way that the ingress switch splits 2,000 flows, at that way's share of them.

    A switch keeps a flow on one path, so a single iperf would never follow a split. This stands in for thousands.
    """
    source, target = lab.net[stream.source], lab.net[stream.target]
    cable = source.intf().link.intf2
    flow = (
        f"udp,in_port={cable.node.ports[cable]},dl_src={source.MAC()},dl_dst={target.MAC()},"
        f"nw_src={source.IP()},nw_dst={target.IP()},nw_ttl=64,udp_dst={stream.port}"
    )
    actions = lab.datapath_actions(cable.node.name, [f"{flow},udp_src={port}" for port in _SOURCE_PORTS])
    ways = {port: re.sub(r"recirc\(\w+\)", "", way) for port, way in zip(_SOURCE_PORTS, actions, strict=True)}
    example = {way: port for port, way in ways.items()}
    return [
        replace(stream, rate=stream.rate * flows / len(ways), source_port=example[way])
        for way, flows in Counter(ways.values()).items()
    ]


def deliver(
    lab: Lab, streams: Sequence[Stream], seconds: float, halfway: Callable[[], object] | None = None
) -> Counter[str]:
    """Send all streams at once with iperf, for at least so many seconds. Gives the bit/s that arrive, by intent.

    `halfway` is called when half of the time has passed.
    """
    pace = min(_PACKETS_PER_SECOND, _MOST_SMALL_PACKETS / max(1, len(streams)))
    seconds = max(seconds, _LEAST_PACKETS / pace)
    streams = [replace(stream, packets_per_second=pace) for stream in _interleaved(streams)]
    senders = Counter(map(_server, streams))
    with ExitStack() as stack:
        logs = {server: stack.enter_context(TemporaryFile("w+", dir=lab.folder)) for server in senders}
        servers = [_serve(lab, *server, count, logs[server]) for server, count in senders.items()]
        for process in servers:
            stack.callback(process.kill)
        for host, port in senders:
            _await_listener(lab, host, port)
        _send(lab, streams, seconds, pace, halfway)
        _finish(servers, 1)
        totals = {server: _totals(log) for server, log in logs.items()}

    arrived: Counter[str] = Counter()
    for stream in streams:
        for fields in totals[_server(stream)]:
            ports = {fields[1]: int(fields[2]), fields[3]: int(fields[4])}
            if address(stream.source) in ports and stream.source_port in (0, ports[address(stream.source)]):
                arrived[stream.intent] += round(_arrived(stream, fields, seconds))
    return arrived


def _server(stream: Stream) -> tuple[str, int]:
    return stream.target, stream.port


def _interleaved(streams: Sequence[Stream]) -> list[Stream]:
    """Those to one server lie far apart. While it accepts a client, it takes another's datagrams for that one's."""
    turns = sorted(enumerate(sorted(streams, key=_server)), key=lambda turn: turn[0] * _GOLDEN_RATIO % 1)
    return [stream for _, stream in turns]


def _serve(lab: Lab, host: str, port: int, senders: int, log: IO[str]) -> subprocess.Popen:
    """Without -i, a server that misses a stream's last datagram never reports. With it, one could fill a pipe."""
    return lab.spawn_on(host, ["iperf", "-su", "-yC", "-i1", "-w1M", "-p", port, "-P", senders], stdout=log)


def _totals(log: IO[str]) -> list[list[str]]:
    """The last report under each id, which covers a whole stream."""
    log.seek(0)
    return list({fields[5]: fields for fields in _reports(log.read())}.values())


def _send(
    lab: Lab, streams: Sequence[Stream], seconds: float, pace: float, halfway: Callable[[], object] | None
) -> None:
    """Clients that start as they load, or in step, send bursts that overflow the switches' sockets.

    So each reads its time from a pipe once all are there, and the times are spread over the gap between two packets.
    They are told one by one, since each then greets its server at once.
    """
    held = ["sh", "-c", 'read -r start; exec "$@" --txstart-time "$start"', "sh"]
    clients = [
        lab.spawn_on(
            one.source,
            # Or it repeats its last datagram every 10 ms until answered: a flood, which the server counts as loss.
            [*held, *_client(one, seconds), "--no-udp-fin"],
            stdin=subprocess.PIPE,
            # Linux may share the CPU out by session, and hundreds of them would starve the switches.
            start_new_session=False,
        )
        for one in streams
    ]
    first, loading = time.time(), _SECONDS_TO_LOAD * (20 + len(clients))
    for turn, client in enumerate(clients):
        time.sleep(max(0, first + turn * _SECONDS_TO_LOAD - time.time()))
        print(f"{first + loading + turn / len(clients) / pace:.6f}", file=client.stdin, flush=True)
    if halfway:
        time.sleep(max(0, first + loading + seconds / 2 - time.time()))
        halfway()
    _finish(clients, seconds + 10)


def _arrived(stream: Stream, report: Sequence[str], seconds: float) -> float:
    """The lesser of two counts, since iperf's own rate is over an interval that it sometimes starts too early.

    The bytes include a few datagrams past the end, which shows in a slow stream. The count of those sent misses any
    that were lost at the end. iperf's own count of losses is too low where a stream pauses.
    """
    received = int(report[7]) / stream.payload
    return min(
        received * (stream.payload + _HEADERS) * 8 / seconds,
        stream.rate * received / max(1, received, int(report[11])),
    )


def sustain(lab: Lab, streams: Sequence[Stream], protocol: str, seconds: int) -> list[int]:
    """Send all streams at once, each to a host of its own. Gives the bit/s of whole frames that arrive in each second.

    With `tcp` they go as fast as they can.
    """
    is_udp = protocol == "udp"
    listen = ["iperf", "-su", "-w1M"] if is_udp else ["iperf", "-s"]
    servers = [lab.spawn_on(one.target, [*listen, "-yC", "-i1", "-P1", "-p", one.port]) for one in streams]
    for stream in streams:
        _await_listener(lab, stream.target, stream.port)
    # One more second, since the last is cut short.
    udp = (_client(one, seconds + 1) for one in streams)
    tcp = (["iperf", "-c", address(one.target), "-p", one.port, "-t", seconds + 1, "-w64K"] for one in streams)
    commands = zip(streams, udp if is_udp else tcp, strict=True)
    _finish([lab.spawn_on(one.source, command) for one, command in commands], seconds + 3)
    totals = [0.0] * seconds
    for stream, report in zip(streams, _finish(servers, 1), strict=True):
        for fields in _reports(report):
            start, end = map(float, fields[6].split("-"))
            if end - start == 1 and end <= seconds:
                totals[int(start)] += float(fields[8]) * (1 + (_HEADERS / stream.payload if is_udp else _TCP_HEADERS))
    return list(map(round, totals))


def _client(stream: Stream, seconds: float) -> list[object]:
    rate = stream.rate * stream.payload / (stream.payload + _HEADERS)
    bind = ["-B", f"{address(stream.source)}:{stream.source_port}"] if stream.source_port else []
    target = ["-c", address(stream.target), "-p", stream.port]
    return ["iperf", "-u", *target, *bind, "-b", max(1, round(rate)), "-l", stream.payload, "-t", seconds]


def _await_listener(lab: Lab, host: str, port: int) -> None:
    if not eventually(lambda: f":{port} " in run("mnexec", "-a", lab.net[host].pid, "ss", "-Hlntu")):
        raise RunError(f"iperf does not start on {host}")


def _finish(processes: Sequence[subprocess.Popen], seconds: float) -> list[str]:
    """Their output. Those still running after so many seconds are told to report, and then killed."""
    for stop, patience in ((subprocess.Popen.terminate, seconds), (subprocess.Popen.kill, 2)):
        eventually(lambda: all(process.poll() is not None for process in processes), patience)
        for process in processes:
            stop(process)
    return [process.communicate()[0] for process in processes]


def _reports(output: str) -> list[list[str]]:
    """iperf's lines of time, the address and port of each end in either order, id, interval, bytes and bit/s.

    A UDP server adds the jitter, and the datagrams lost and sent.
    """
    return [fields for line in output.splitlines() if len(fields := line.split(",")) >= 9]
