"""What a paper says beside what a run has found, and the one rule by which all five papers are judged.

A number holds if ours is within a fifth of it, on either side: to do better than a paper is not to repeat it. Any other
statement, such as a ranking or a limit, must hold as it is written.
"""

from dataclasses import dataclass

TOLERANCE = 0.2


@dataclass(frozen=True)
class Claim:
    """`cause` is what we would suspect if ours differs. No run proves it, so it is only ever shown as likely."""

    what: str
    paper: str
    ours: str
    holds: bool
    cause: str


def number(what: str, paper: float, ours: float, cause: str, form: str = "{:,.0f}") -> Claim:
    # Rounded, so that a figure on the very edge does not fall either way with the last bit of a float.
    holds = round(abs(ours - paper), 9) <= round(TOLERANCE * paper, 9)
    return Claim(what, form.format(paper), form.format(ours), holds, cause)


def in_every_case(what: str, cases: list[bool], cause: str) -> list[Claim]:
    """No claim at all where the run has no such case."""
    return [Claim(what, "in every case", f"in {sum(cases)} of {len(cases)}", all(cases), cause)] if cases else []


def verdict(holds: bool, is_papers_setup: bool) -> str:
    """Any run can differ from a paper, but only one on its networks and at full size can reproduce it."""
    if not holds:
        return "differs"
    return "reproduced" if is_papers_setup else "indicative"
