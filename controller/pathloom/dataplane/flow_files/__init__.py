"""An encoding as one file of flows per switch, for `ovs-ofctl`, with no controller."""

from pathloom.dataplane.flow_files.encodings import SHARED_LABEL_RULES, shared_rules
from pathloom.dataplane.flow_files.writer import WIRING_FILE, write_flow_files

__all__ = ["SHARED_LABEL_RULES", "WIRING_FILE", "shared_rules", "write_flow_files"]
