"""The demo's scrubber: a Linux host that forwards by IP, and drops the UDP that comes from NTP's port, as the packets
of a reflection attack do."""

from collections import Counter
from dataclasses import replace

from pathloom.lab.network import Lab
from pathloom.lab.sandbox import run
from pathloom.lab.traffic import Stream

# In the place of an intent's name, for the stream that must not arrive.
ATTACK = "attack"
_ATTACK_SHARE = 0.25
_NTP_PORT, _HARMLESS_PORT = 123, 20_000


def start(lab: Lab, host: str) -> None:
    """These settings are those of the host's own network namespace."""
    settings = {"ip_forward": 1} | {f"conf/{name}/send_redirects": 0 for name in ("all", lab.net[host].intf())}
    lines = [f"echo {value} > /proc/sys/net/ipv4/{name}" for name, value in settings.items()]
    _run_on(lab, host, "sh", "-ec", "\n".join([*lines, f"ip rule add ipproto udp sport {_NTP_PORT} blackhole"]))


def with_attack(stream: Stream) -> list[Stream]:
    """Two streams for the same port, which together have this one's rate."""
    attack = replace(stream, intent=ATTACK, rate=stream.rate * _ATTACK_SHARE, source_port=_NTP_PORT)
    return [replace(stream, rate=stream.rate - attack.rate, source_port=_HARMLESS_PORT), attack]


def packets(lab: Lab, host: str) -> Counter[str]:
    """How many the host has `forwarded` and `dropped` so far, by its kernel's counters."""
    names, values, *_ = (line.split()[1:] for line in _run_on(lab, host, "cat", "/proc/net/snmp").splitlines())
    ip = dict(zip(names, map(int, values), strict=True))
    return Counter(forwarded=ip["ForwDatagrams"], dropped=ip["InReceives"] - ip["InDelivers"] - ip["ForwDatagrams"])


def _run_on(lab: Lab, host: str, *command: str) -> str:
    return run("mnexec", "-a", lab.net[host].pid, *command)
