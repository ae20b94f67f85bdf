"""The Ryu app that ties the controller to the runtime."""

import logging
import os
import signal
from functools import partial
from pathlib import Path
from typing import Any

from pathloom.openflow import runtime, workarounds
from pathloom.openflow.listener import Listener
from pathloom.service.config import Endpoint, load_config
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

_OPENFLOW_PORT = 6653
_MOST_SWITCHES, _MOST_CLIENTS = 10_000, 128


class PathloomApp(_App):
    """A subclass sets `APP` to paco, mpls, path-switching or hane."""

    APP: str
    OFP_VERSIONS = (runtime.load("ofproto.ofproto_v1_3").OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        file = os.environ.get("PATHLOOM_CONFIG")
        config = load_config(Path(file) if file else None, self.APP)
        openflow, api = config.settings.openflow.listen or self._listen_flags(), config.settings.api.listen
        switches = Listener("OpenFlow", *openflow, config.tls_context("openflow"), _MOST_SWITCHES)
        self._clients = Listener("HTTP", *api, config.tls_context("api"), _MOST_CLIENTS)
        if config.settings.store:
            self._runner: Runner = Replica(self.APP, config, config.settings.store)
        else:
            self._runner = Runner(self.APP, config)
            self._runner.lead(SqliteStore(state_folder(self.APP)))
        self._runner.switchboard.tap()
        workarounds.apply()

        # The runtime still runs each connection, for every app, but from our socket and on no second port.
        def serve(_controller_self: Any, port: int, _tls_port: int) -> None:
            connect = _controller.datapath_connection_factory
            switches.serve(lambda connection, address: connect(workarounds.BufferedSocket(connection), address))

        self.CONF.set_override("ofp_tcp_listen_port", openflow.port)
        _controller.OpenFlowController.server_loop = serve
        scheme = "https" if config.settings.api.tls else "http"
        log.info(
            "Pathloom (%s, on %s): OpenFlow on %s, dashboard at %s://%s/", self.APP, runtime.NAME, openflow, scheme, api
        )

    def start(self) -> None:
        super().start()
        signal.signal(signal.SIGHUP, lambda *_: setattr(self._runner, "reload_wanted", True))
        _hub.spawn(self._runner.run)
        _hub.spawn(self._clients.serve, partial(serve_connection, create_api(self._runner)))

    def close(self) -> None:
        self._runner.stop()

    @_handler.set_ev_cls(_events.EventOFPStateChange, [_handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        switchboard = self._runner.switchboard
        change = switchboard.attach if event.state == _handler.MAIN_DISPATCHER else switchboard.detach
        self._runner.post(partial(change, event.datapath))

    def _listen_flags(self) -> Endpoint:
        """The launcher's --ofp-listen-host and --ofp-tcp-listen-port still work, but the default is loopback."""
        self.CONF.set_default("ofp_listen_host", "127.0.0.1")
        return Endpoint(self.CONF.ofp_listen_host, self.CONF.ofp_tcp_listen_port or _OPENFLOW_PORT)
