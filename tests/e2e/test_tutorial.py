"""Types the commands of the tutorial and the recipes, and looks for the lines that stand under them."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.lab.testbed import require_lab

from pathloom.lab.sandbox import Sandbox, eventually

ROOT = Path(__file__).parents[2]
STEP = re.compile(r"^    (\$|mininet>) (.*)\n((?:    (?!\$|mininet>).*\n)*)", re.M)


def test_every_command_does_what_its_page_says(tmp_path):
    require_lab()
    (tmp_path / "topo").symlink_to(ROOT / "topo")
    first, activate, *steps = STEP.findall((ROOT / "docs" / "tutorial.md").read_text())
    assert (first[1], activate[1]) == ("scripts/demo --cli", ". .venv/bin/activate")
    leaving = [command for _, command, _ in steps].index("exit")
    steps[leaving:leaving] = STEP.findall((ROOT / "docs" / "recipes.md").read_text())
    pathloom, screen = Path(sys.executable).with_name("pathloom"), tmp_path / "screen"

    def shell(command):
        activated = os.environ | {"PATH": f"{pathloom.parent}:{os.environ['PATH']}"}
        done = subprocess.run(command, shell=True, env=activated, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def prompts():
        return screen.read_text().count("mininet> ")

    def at_prompt(command):
        seen, start = prompts(), len(screen.read_text())
        demo.stdin.write(command + "\n")
        demo.stdin.flush()
        assert eventually(lambda: prompts() > seen or demo.poll() == 0, 60), screen.read_text()
        return screen.read_text()[start:]

    # A namespace of its own, so that the lab finds port 8181 free.
    with Sandbox() as machine, screen.open("w") as output:
        machine.set_environment(HOME=str(tmp_path), PYTHONUNBUFFERED="1")
        demo = machine.spawn(
            [pathloom, "demo", "--cli"], stdin=subprocess.PIPE, stdout=output, stderr=output, text=True, cwd=tmp_path
        )
        assert eventually(lambda: prompts() or demo.poll() is not None, 200)
        for prompt, command, shown in steps:
            printed = shell(command) if prompt == "$" else at_prompt(command)
            if "--balance" in command:
                udp, tcp, short = ([*map(int, re.findall(r"(\d+)%", row))] for row in printed.splitlines()[-3:])
                assert udp[0] < 40 < 80 < udp[2] and udp[0] < udp[1] < udp[2] and 2 * tcp[0] < tcp[2], printed
                assert 2 * short[0] < min(short[1:]), printed
            for line in shown.splitlines():
                assert line.strip() in printed, f"{command}:\n{printed}"
