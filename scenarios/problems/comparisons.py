"""The signs that a constraint's text compares with. These are known without loading the expression language."""

import re

from agent.errors import InputError

COMPARISON = re.compile(r"([<>=!≤≥⩽⩾≠]+)")
EQUALS = ("==", "=")
MEANINGS = {
    **dict.fromkeys(("<=", "=<", "≤", "⩽"), "<="),
    **dict.fromkeys((">=", "=>", "≥", "⩾"), ">="),
    **dict.fromkeys(EQUALS, "=="),
}


class NotShownConvex(InputError):
    """Within the bounds that other constraints give, the text may yet be convex."""
