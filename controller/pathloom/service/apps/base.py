"""The Ryu app that ties the controller to the runtime."""

import logging
import os
import signal
import socket
from functools import partial
from pathlib import Path
from typing import Any

from pathloom.model.errors import RunError
from pathloom.openflow import runtime, workarounds
from pathloom.openflow.listener import Listener
from pathloom.service.config import OPENFLOW_PORT, Config, Endpoint, load_config
from pathloom.service.replica import Replica
from pathloom.service.runner import Runner
from pathloom.service.store import state_folder
from pathloom.service.store.sqlite import SqliteStore
from pathloom.web.api import create_api
from pathloom.web.server import serve_connection

log = logging.getLogger("pathloom")

_App: Any = runtime.app_base()
_controller: Any = runtime.load("controller.controller")
_handler: Any = runtime.load("controller.handler")
_events: Any = runtime.load("controller.ofp_event")
_hub: Any = runtime.load("lib.hub")

# OpenFlow's port before 6653 was assigned, which older switches and many Mininet scripts still call.
_OLD_PORT = 6633
_MOST_SWITCHES, _MOST_CLIENTS = 10_000, 128


class PathloomApp(_App):
    """A subclass sets `APP` to a name in `pathloom.dataplane.apps.APPS`."""

    APP: str
    OFP_VERSIONS = (runtime.load("ofproto.ofproto_v1_3").OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        file = os.environ.get("PATHLOOM_CONFIG")
        config = load_config(Path(file) if file else None, self.APP)
        switches, api = self._listen_for_switches(config), config.settings.api.listen
        self._clients = Listener("HTTP", *api, config.tls_context("api"), _MOST_CLIENTS)
        self._store: SqliteStore | None = None
        if config.settings.store:
            self._runner: Runner = Replica(self.APP, config, config.settings.store)
        else:
            self._runner = Runner(self.APP, config)
            self._store = SqliteStore(state_folder(self.APP))
            self._runner.lead(self._store)
        self._runner.switchboard.tap()
        workarounds.apply()

        # The runtime still runs each connection, for every app, but from our sockets.
        def serve(_controller_self: Any, port: int, _tls_port: int) -> None:
            loops = (partial(listener.serve, _run_connection) for listener in switches.values())
            _hub.joinall([runtime.spawn_vital("the OpenFlow listener", loop) for loop in loops])

        # With no port set, it would call `serve` twice.
        self.CONF.set_override("ofp_tcp_listen_port", next(iter(switches)).port)
        _controller.OpenFlowController.server_loop = serve
        openflow = " and ".join(map(str, switches))
        scheme = "https" if config.settings.api.tls else "http"
        log.info(
            "Pathloom (%s, on %s): OpenFlow on %s, dashboard at %s://%s/", self.APP, runtime.NAME, openflow, scheme, api
        )

    def start(self) -> None:
        super().start()
        signal.signal(signal.SIGHUP, lambda *_: setattr(self._runner, "reload_wanted", True))
        runtime.spawn_vital("the main loop", self._runner.run)
        answer = partial(serve_connection, create_api(self._runner))
        runtime.spawn_vital("the HTTP listener", partial(self._clients.serve, answer))

    def close(self) -> None:
        self._runner.stop()
        if self._store:
            self._store.close()

    @_handler.set_ev_cls(_events.EventOFPStateChange, [_handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        switchboard = self._runner.switchboard
        change = switchboard.attach if event.state == _handler.MAIN_DISPATCHER else switchboard.detach
        self._runner.post(partial(change, event.datapath))

    def _listen_for_switches(self, config: Config) -> dict[Endpoint, Listener]:
        """The launcher's --ofp-listen-host and --ofp-tcp-listen-port still work, but the default is loopback."""
        self.CONF.set_default("ofp_listen_host", "127.0.0.1")
        configured, port = config.settings.openflow.listen, self.CONF.ofp_tcp_listen_port
        first, tls = (
            configured or Endpoint(self.CONF.ofp_listen_host, port or OPENFLOW_PORT),
            config.tls_context("openflow"),
        )
        listeners = {first: Listener("OpenFlow", *first, tls, _MOST_SWITCHES)}
        if not (configured or port):
            old = first._replace(port=_OLD_PORT)
            try:
                listeners[old] = Listener("OpenFlow", *old, tls, _MOST_SWITCHES)
            except RunError as error:
                log.warning("switches must call port %d: %s", first.port, error)
        return listeners


def _run_connection(connection: socket.socket, address: Any) -> None:
    _controller.datapath_connection_factory(workarounds.BufferedSocket(connection), address)
