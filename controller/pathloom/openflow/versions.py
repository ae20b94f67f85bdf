"""Switches that connect without OpenFlow 1.3. The runtime would turn them away with no word of which they are."""

import logging
import struct
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pathloom.model.topology import format_dpid
from pathloom.openflow.codec import ofp

log = logging.getLogger("pathloom")

Parser = Callable[[Any, int, int, int, int, bytearray], Any]

# The header, the types of these messages and this error are the same in every version.
_HEADER = struct.Struct("!BBHI")
_INCOMPATIBLE = struct.pack("!HH", ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE)
# Open vSwitch tries again every 8 s at the longest.
_REMEMBERED_SECONDS = 30.0


class _Refusal(NamedTuple):
    host: str
    dpid: int | None = None
    bridge: str | None = None

    def __str__(self) -> str:
        which = "a switch" if self.dpid is None else f"switch {self.bridge or format_dpid(self.dpid)}"
        return (
            f"{which} at {self.host} does not offer OpenFlow 1.3, and is not used. "
            f"Turn it on there with: ovs-vsctl add bridge {self.bridge or 'NAME'} protocols OpenFlow13"
        )


class VersionCheck:
    """The parsers run in the runtime's threads, and all else in the loop, to which `post` hands calls."""

    def __init__(self, post: Callable[[Callable[[], None]], None]) -> None:
        self._post = post
        self._last_tried: dict[_Refusal, float] = {}

    def screening(self, parse: Parser) -> Parser:
        """Wraps the runtime's parser of one version. A switch with an older one is asked its name, then refused."""

        def screened(datapath: Any, version: int, kind: int, length: int, xid: int, buffer: bytearray) -> Any:
            message = parse(datapath, version, kind, length, xid, buffer)
            if datapath.id is not None:
                return message
            refusal = _Refusal(datapath.address[0])
            if kind == ofp.OFPT_HELLO and ofp.OFP_VERSION not in (offered := _offered(message)):
                if older := [number for number in offered if 0 < number < ofp.OFP_VERSION]:
                    datapath.send(_HEADER.pack(max(older), ofp.OFPT_FEATURES_REQUEST, _HEADER.size, 0))
                    return None
                self._post(partial(self._note, refusal))
            elif kind == ofp.OFPT_FEATURES_REPLY and version < ofp.OFP_VERSION:
                self._post(partial(self._note, refusal._replace(dpid=message.datapath_id, bridge=_bridge(message))))
                header = _HEADER.pack(version, ofp.OFPT_ERROR, _HEADER.size + len(_INCOMPATIBLE), 0)
                datapath.send(header + _INCOMPATIBLE, close_socket=True)
                return None
            elif kind == ofp.OFPT_ERROR and buffer[_HEADER.size :].startswith(_INCOMPATIBLE):
                self._post(partial(self._note, refusal))
            return message

        return screened

    def accept(self, host: str, dpid: int) -> None:
        """A nameless switch on that host may be this one. If not, its next try brings the warning back."""
        for refusal in [each for each in self._last_tried if each.dpid == dpid or each == _Refusal(host)]:
            del self._last_tried[refusal]

    def warnings(self) -> list[str]:
        return list(map(str, self._recent()))

    def _note(self, refusal: _Refusal) -> None:
        self._last_tried = self._recent()
        if refusal not in self._last_tried:
            log.warning("%s", refusal)
        self._last_tried[refusal] = time.monotonic()

    def _recent(self) -> dict[_Refusal, float]:
        since = time.monotonic() - _REMEMBERED_SECONDS
        return {refusal: moment for refusal, moment in self._last_tried.items() if moment > since}


def _offered(hello: Any) -> set[int]:
    """Without a list of versions, a hello stands for its own and all before it."""
    listed = {version for element in getattr(hello, "elements", None) or () for version in element.versions}
    return listed or set(range(1, hello.version + 1))


def _bridge(features: Any) -> str | None:
    """A bridge's local port has its name. Port numbers have 16 bits in OpenFlow 1.0."""
    local = features.ports.get(0xFFFE if features.version == 1 else ofp.OFPP_LOCAL)
    name = local.name.decode(errors="replace") if local else ""
    return name if name and name.isprintable() else None
