"""What `intent apply` takes: a file with `intents:`, the output of `intent list --json`, or a plan."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pathloom.formats.text.file import read_raw
from pathloom.model.errors import InputError
from pathloom.model.intent import Intent, parse_intents
from pathloom.model.schema import FieldError, validate
from pathloom.service.config import LARGEST_FILE, config_in
from pathloom.service.plan_intents import PlanDocument

Source = Mapping[str, Intent] | PlanDocument


def read_source(source: Any) -> Source:
    """From the name of a file, from a result of `plan`, or from data such as those files hold."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source))
    if hasattr(source, "paths") and hasattr(source, "shares"):
        return validate(PlanDocument, _document_of(source))
    if _is_plan(source):
        return _plan(source)
    if isinstance(source, Mapping) and source.keys() == {"intents"} and "to" not in (source["intents"] or ()):
        source = source["intents"]
    return parse_intents(dict(source) if isinstance(source, Mapping) else source)


def _read_file(file: Path) -> Source:
    """A file with no intents is refused, since applying it would remove them all. `intents: {}` does that."""
    text, raw = read_raw(file, LARGEST_FILE)
    data: Any = None
    # A config is left to its own reader, which gives line numbers.
    if b'"state"' in raw or b'"nodes"' in raw or b'"objective"' in raw or raw.strip() == b"{}":
        with suppress(ValueError, RecursionError):
            data = json.loads(raw)
    try:
        if _is_plan(data):
            return _plan(data)
        if isinstance(data, dict) and all(isinstance(one, dict) and "state" in one for one in data.values()):
            return parse_intents(data)
    except FieldError as error:
        raise InputError("\n".join(f"{file}: {fault}" for fault in error.faults)) from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    config = config_in(text, raw, file, None)
    if not config.settings.has_intents:
        raise InputError(f"{file}: there is no `intents:`; to remove all intents, write `intents: {{}}`")
    return config.intents


def _is_plan(data: Any) -> bool:
    """Intents may have any of these names, but an intent is never a list."""
    return isinstance(data, Mapping) and any(isinstance(data.get(key), list) for key in ("paths", "segments", "steps"))


def _plan(data: Mapping[str, Any]) -> PlanDocument:
    if isinstance(data.get("plan"), Mapping):  # Of an evaluation.
        data = data["plan"]
    if "paths" not in data:
        kind = "has segment lists" if "segments" in data else "sums up a series"
        raise InputError(f"this plan {kind}, and only one with paths can be installed")
    return validate(PlanDocument, data)


def _document_of(plan: Any) -> dict[str, Any]:
    from pathloom.routing.concurrent.answer import arrays_of  # Slow to import, but whoever has a plan has done so.

    return {
        "paths": [{"nodes": list(map(str, path.nodes)), "arcs": path.arcs, "rate": path.rate} for path in plan.paths],
        "loads": [{"source": str(arc.source), "target": str(arc.target)} for arc in arrays_of(plan).network.arcs],
        "demands": [{"source": str(source), "target": str(target)} for source, target in plan.shares],
        "bypasses": bool(plan.bypasses),
        "utilisation": plan.utilisation,
    }
