"""Mininet's prompt with our own iperf commands. The stock ones kill every iperf on the machine, and can hang."""

import sys
from pathlib import Path

from mininet.cli import CLI

from pathloom.formats.text.yaml_text import read_yaml
from pathloom.lab import traffic
from pathloom.lab.network import Lab
from pathloom.model.errors import InputError, PathloomError
from pathloom.model.units import format_rate, parse_rate
from pathloom.service.config import load_config

_SECONDS = 3
_PORT = 5999  # No intent of the demo names it, and a user's own iperf server is unlikely to.


class Prompt(CLI):
    """Runs until the user leaves."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        super().__init__(lab.net, stdin=sys.stdin)

    def onecmd(self, line: str) -> object:
        try:
            return super().onecmd(line)
        except PathloomError as error:
            print(f"error: {error}", file=sys.stderr)
            return False

    def do_iperf(self, line: str) -> None:
        """TCP throughput between two hosts, by default the first and the last.
        Usage: iperf [h1 h2]"""
        source, target = self._ends(line.split())
        print(f"{source} -> {target}: {format_rate(traffic.tcp_rate(self._lab, source, target, _PORT, _SECONDS))}")

    def do_iperfudp(self, line: str) -> None:
        """What arrives of a UDP stream, by default of 10M.
        Usage: iperfudp [rate [h1 h2]]"""
        rate, *names = line.split() or ["10M"]
        source, target = self._ends(names)
        stream = traffic.Stream("", source, target, _PORT, parse_rate(rate))
        print(f"{source} -> {target}: {format_rate(traffic.deliver(self._lab, [stream], _SECONDS).total())}")

    def do_config(self, line: str) -> None:
        """Lay the settings of a config file over those of the lab's controller.
        Usage: config FILE"""
        if not line.strip():
            raise InputError("name a config file")
        controller, file = self._lab.controllers[0], Path(line.strip())
        load_config(file, controller.app)
        controller.reconfigure(read_yaml(file).data or {})
        print(f"the controller reloads with {file}")

    def _ends(self, names: list[str]) -> tuple[str, str]:
        hosts = [host.name for host in self._lab.net.hosts]
        names = names or [hosts[0], hosts[-1]]
        if len(names) != 2 or not set(names) <= set(hosts):
            raise InputError(f"name two hosts, such as {hosts[0]} {hosts[-1]}")
        return names[0], names[1]
