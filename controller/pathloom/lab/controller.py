"""A controller in the lab: `ryu-manager` as a process of its own."""

import os
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from pathloom.lab.sandbox import Sandbox, eventually
from pathloom.model.errors import PathloomError, RunError
from pathloom.service.client import Client

OPENFLOW_PORT = 6653
API_PORT = 8181


class Controller:
    """`app` is a name such as `path-switching`, or a file. Controller `number` listens that far above the usual ports.

    `app`, `runtime` and `config` may be changed between runs. The state folder and the log carry over.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        app: str = "paco",
        *,
        runtime: str | None = None,
        config: Mapping[str, Any] | None = None,
        state: Path | None = None,
        number: int = 0,
    ) -> None:
        self._sandbox = sandbox
        self.app, self.runtime, self.config, self.number = app, runtime, dict(config or {}), number
        self.state = state or sandbox.folder / f"state-{number}"
        self.config_file = sandbox.folder / f"controller-{number}.yaml"
        self.log_file = sandbox.folder / f"controller-{number}.log"
        self.url = f"http://127.0.0.1:{API_PORT + number}"

    @property
    def api(self) -> Client:
        return Client(self.url, self.config.get("api", {}).get("token"))

    def start(self, *flags: str) -> None:
        """Returns at once. `flags` go to `ryu-manager`, before the app."""
        environment = {**os.environ, "PATHLOOM_STATE": str(self.state)}
        environment.pop("PATHLOOM_CONFIG", None)
        if self.runtime:
            environment["PATHLOOM_RUNTIME"] = self.runtime
        if self._write_config():
            environment["PATHLOOM_CONFIG"] = str(self.config_file)
        environment["PATHLOOM_APP"] = self.app
        app = self.app if self.app.endswith(".py") else "pathloom.service.apps.named"
        with self.log_file.open("a") as log:
            self.process = self._sandbox.spawn([*_ryu_manager(), *flags, app], env=environment, stdout=log, stderr=log)

    def reconfigure(self, settings: Mapping[str, Any]) -> None:
        """Lay these over the config that it was started with, and have it reload."""
        self.config.update(settings)
        self._write_config()
        self.process.send_signal(signal.SIGHUP)

    def apply(self, settings: Mapping[str, bool]) -> None:
        """Reconfigure it with settings that `/v1/topology` shows, and wait until the switches follow them."""
        self.reconfigure(settings)
        if not eventually(lambda: settings.items() <= self.wait_converged().items()):
            raise RunError(f"the controller does not take its new config:\n{self.log()[-2000:]}")

    def _write_config(self) -> bool:
        """Says whether there is any."""
        config = dict(self.config)
        if self.number:
            for part, port in (("openflow", OPENFLOW_PORT), ("api", API_PORT)):
                config[part] = {"listen": f"127.0.0.1:{port + self.number}", **config.get(part, {})}
        if config:
            self.config_file.write_text(yaml.safe_dump(config, sort_keys=False))
        return bool(config)

    def kill(self) -> None:
        """End it and its workers without warning, as a crash of its machine would."""
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def wait_converged(self, switches: int = 0, links: int | None = None, seconds: float = 60) -> dict[str, Any]:
        """The topology, once it has so many connected switches and links, and the switches hold all that is wanted."""
        seen: dict[str, Any] = {}

        def settled() -> bool:
            if self.process.poll() is not None:
                raise RunError(f"the controller stopped:\n{self.log()[-2000:]}")
            try:
                seen.update(self.api.get("/v1/topology"))
            except PathloomError:
                return False
            return seen["converged"] and _connected(seen) >= switches and links in (None, len(seen["links"]))

        if not eventually(settled, seconds):
            found = f"it has {_connected(seen)} switches and {len(seen['links'])} links" if seen else "it is silent"
            raise RunError(f"the controller did not converge in {seconds:.0f} s; {found}:\n{self.log()[-2000:]}")
        return seen


def _connected(topology: Mapping[str, Any]) -> int:
    return sum(switch["connected"] for switch in topology["switches"])


def _ryu_manager() -> list[str]:
    script = Path(sys.executable).with_name("ryu-manager")
    # Installing Ryu after Pathloom puts the stock script there, which fails on today's eventlet.
    if script.is_file() and b"pathloom.openflow.launcher" in script.read_bytes():
        return [str(script)]
    return [sys.executable, "-m", "pathloom.openflow.launcher"]
