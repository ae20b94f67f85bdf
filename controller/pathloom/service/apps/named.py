"""Whichever app of the registry `PATHLOOM_APP` names, so that a new one needs no module here."""

import os

from pathloom.dataplane.apps import APPS
from pathloom.model.errors import require_choice
from pathloom.service.apps.base import PathloomApp


class NamedApp(PathloomApp):
    APP = os.environ.get("PATHLOOM_APP", "")
    require_choice("PATHLOOM_APP", APP, APPS)
