"""`ryu-manager` for both runtimes: Ryu's own launcher no longer starts unaided, and os-ken has none."""

import logging
import os
import signal
import sys
import time
import warnings
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from pathloom.model.errors import InputError, PathloomError

_POLL_SECONDS = 0.05
_CLOSING_SECONDS = 5


class _Stop:
    """Notes SIGTERM and Ctrl-C, for the main thread to act on.

    A handler must not raise: it runs in whichever green thread is at work, and the runtime logs that thread's
    KeyboardInterrupt and carries on without it.
    """

    def __init__(self) -> None:
        self._wanted = False
        signal.signal(signal.SIGTERM, self._signalled)
        # A shell starts its background jobs deaf to Ctrl-C.
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, self._signalled)

    def request(self) -> None:
        self._wanted = True

    def wait(self) -> None:
        """Polls, since a handler can safely take no lock, and a signal that another thread takes wakes no sleeper."""
        while not self._wanted:
            time.sleep(_POLL_SECONDS)

    def _signalled(self, *_: object) -> None:
        if not self._wanted:
            self.request()
            signal.signal(signal.SIGALRM, self._overdue)
            signal.alarm(_CLOSING_SECONDS)

    def _overdue(self, *_: object) -> NoReturn:
        """Someone else's app may never yield, or wait for a thread that never ends."""
        try:
            print(f"error: the apps did not close within {_CLOSING_SECONDS} s", file=sys.stderr, flush=True)
        finally:
            os._exit(1)


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    status, stop = 0, _Stop()
    try:
        from pathloom.openflow import runtime  # Choosing the runtime can fail, and that needs the handler below.

        for name in arguments:
            if name.endswith(".py") and not os.path.exists(name):
                raise InputError(f"{name}: no such file")
        (_run_ryu if runtime.NAME == "ryu" else _run_os_ken)(runtime, arguments, stop)
    except KeyboardInterrupt:
        pass
    except (PathloomError, ModuleNotFoundError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError | ModuleNotFoundError) else 1
    # os-ken's threads cannot be stopped. Nothing is lost: the state is on disk before anything acts on it.
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)


def _use_green_threads(patch_threading: bool = True) -> ModuleType:
    """Call it before the runtime imports anything that makes a lock; Ryu would patch threads too late for those."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        eventlet = import_module("eventlet")
        eventlet.monkey_patch(all=True, thread=patch_threading)
    return eventlet


def _run_ryu(runtime: ModuleType, arguments: list[str], stop: _Stop) -> None:
    eventlet = _use_green_threads(patch_threading="--enable-debugger" not in arguments)
    manager = runtime.load("cmd.manager")
    # Stock REST apps have no authentication, so they too stay on loopback unless --wsapi-host says otherwise.
    manager.CONF.set_default("wsapi_host", "127.0.0.1")
    main_thread = eventlet.getcurrent()

    def interrupt_main_thread() -> None:
        stop.wait()
        eventlet.kill(main_thread, KeyboardInterrupt)

    eventlet.spawn(interrupt_main_thread)
    manager.main(arguments, prog="ryu-manager")


def _run_os_ken(runtime: ModuleType, arguments: list[str], stop: _Stop) -> None:
    hub = runtime.load("lib.hub")
    # os-ken 3 runs on eventlet, 4 can, and 5 has native threads only.
    if getattr(hub, "HUB_TYPE", None) == "eventlet":
        _use_green_threads()
    cfg, log = runtime.load("cfg"), runtime.load("log")
    log.early_init_log(logging.DEBUG)
    manager = runtime.load("base.app_manager").AppManager.get_instance()
    runtime.load("controller.controller")
    cfg.CONF.register_cli_opt(cfg.MultiStrOpt("app", positional=True, default=[], help="the apps to run"))
    cfg.CONF(args=arguments, prog="ryu-manager", project="os_ken", version="ryu-manager on os-ken")
    log.init_log()
    manager.load_apps(cfg.CONF.app or ["os_ken.controller.ofp_handler"])
    threads = manager.instantiate_apps(**manager.create_contexts())

    def stop_with_the_apps() -> None:
        hub.joinall(threads)
        stop.request()

    hub.spawn(stop_with_the_apps)
    stop.wait()
    for app in manager.applications.values():
        app.close()


if __name__ == "__main__":
    main()
