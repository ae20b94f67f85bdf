"""The apps, which differ in how a packet carries its path. `base.App` is what each must provide."""

from pathloom.dataplane.apps.base import App
from pathloom.dataplane.apps.hane import Hane
from pathloom.dataplane.apps.mpls import Mpls
from pathloom.dataplane.apps.paco import Paco
from pathloom.dataplane.apps.path_switching import PathSwitching

APPS: dict[str, type[App]] = {
    "paco": Paco,
    "mpls": Mpls,
    "path-switching": PathSwitching,
    "hane": Hane,
}
