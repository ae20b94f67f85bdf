import pytest
from hypothesis import settings

from pathloom.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    if item.path.parent.name == "e2e":
        item.add_marker(pytest.mark.lab)


def pytest_collection_modifyitems(items):
    """The labs take longest, so they go first and leave the short files to fill the workers' last minutes."""
    items.sort(key=lambda item: (item.path.name != "test_kernel.py", item.path.parent.name != "e2e"))


@pytest.fixture
def cli(capsys):
    """Run `pathloom` in this process; gives (exit status, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
