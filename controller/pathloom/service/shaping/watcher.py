"""The controller's end of the process that reads the shaping."""

import json
import logging
import socket
import subprocess
import sys
import time
from collections.abc import Callable

from pathloom.service.network.link_figures import Shaping

log = logging.getLogger("pathloom")

_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 1.0, 600.0


class ShapingWatcher:
    """`run` takes a thread for itself, and hands each reading to `deliver`.

    A process that ends is replaced, and the last reading holds meanwhile.
    """

    def __init__(self, deliver: Callable[[Shaping], None]) -> None:
        self._deliver = deliver
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = sys.platform != "linux"

    def run(self) -> None:
        rest = _FIRST_REST_SECONDS
        while not self._stopped:
            try:
                trouble = self._follow()
            except OSError as error:
                trouble = str(error)
            if not self._stopped:
                log.warning("cannot read how this machine's interfaces are shaped: %s", trouble)
                time.sleep(rest)
                rest = min(2 * rest, _LONGEST_REST_SECONDS)

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()

    def _follow(self) -> str:
        """Until the process ends. Returns its last words."""
        ours, theirs = socket.socketpair()
        last_words = "its process ended"
        with ours, ours.makefile(errors="replace") as lines:
            with theirs:
                command, end = [sys.executable, "-m", "pathloom.service.shaping.reader"], theirs.fileno()
                # Not in the user's folder, where -m would let their files shadow modules.
                self._process = subprocess.Popen(command, cwd="/", stdin=end, stdout=end, stderr=end)
            for line in lines:
                try:
                    reading = {(name, mac): rate for name, mac, rate in json.loads(line)}
                except (ValueError, TypeError):
                    last_words = line.strip()
                else:
                    self._deliver(reading)
        self._process.wait()
        return last_words
