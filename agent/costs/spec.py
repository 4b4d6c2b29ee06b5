"""A cost as a brief holds it: plain data, from which any process can build the cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

# The two kinds that a user gives as text and as a callable, and not as a table.
EXPRESSION = "expression"
FUNCTION = "function"
NO_COST = ""


@dataclass(frozen=True)
class CostSpec:
    kind: str
    # For the constructor of that kind. An expression has its `text`, and a function its `name`.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    position: int = 0  # the value of `i` in an expression

    @property
    def text(self) -> str:
        """The text, if the cost is an expression."""
        return str(self.arguments["text"])

    @property
    def function_name(self) -> str:
        """The name to give `find_function`, if the cost is a function."""
        return str(self.arguments["name"])

    def as_table(self) -> dict[str, Any]:
        """Its kind and its arguments, as the class methods of a `Cost` get them."""
        return {"kind": self.kind, **self.arguments}

    def with_arguments(self, **more: Any) -> Self:
        return replace(self, arguments={**self.arguments, **more})
