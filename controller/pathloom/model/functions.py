"""The name of a user's routing function, and where its code is looked for."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


def is_function_name(text: object) -> bool:
    """Whether it is `module:function` or `file.py:function`."""
    if not isinstance(text, str):
        return False
    module, _, function = text.rpartition(":")
    is_module = module.endswith(".py") or all(part.isidentifier() for part in module.split("."))
    return is_module and text.isprintable() and all(part.isidentifier() for part in function.split("."))


class Code(NamedTuple):
    """A function by its `name`. Its module is looked for in the `folders`, and then on Python's `path`.

    `digest` changes with the text of the module's file.
    """

    name: str
    folders: tuple[str, ...] = ()
    path: tuple[str, ...] = ()
    digest: str = ""

    @property
    def module(self) -> str:
        return self.name.rpartition(":")[0]

    def file(self) -> Path | None:
        """Found without running any of it. None also for a module that is not a plain file, as in a zip."""
        stem = self.module.replace(".", "/")
        names = [self.module] if self.module.endswith(".py") else [f"{stem}/__init__.py", f"{stem}.py"]
        files = (Path(folder, name) for folder in (*self.folders, *self.path) for name in names)
        return next(filter(os.path.isfile, files), None)


def locate(name: str, *folders: Path) -> Code:
    """It looks in the `folders` and then in the working folder. Paths become absolute, for other processes."""
    try:
        working = [os.getcwd()]
    except OSError:  # It has been removed.
        working = []
    path = (os.path.join(*working, entry) for entry in sys.path)
    code = Code(name, tuple(dict.fromkeys([*map(str, folders), *working])), tuple(path))
    with suppress(OSError):
        if file := code.file():
            return code._replace(digest=hashlib.sha256(file.read_bytes()).hexdigest()[:16])
    return code
