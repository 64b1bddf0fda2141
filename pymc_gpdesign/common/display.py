"""Short text and HTML for objects in a notebook. Whatever the user named stays text."""

from collections.abc import Mapping
from html import escape


class Described:
    """Shows `_facts` as a table."""

    def _facts(self) -> Mapping[str, str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        rows = [f"  {name:<{width}}  {value}" for name, value in facts.items()]
        return "\n".join([type(self).__name__, *rows])

    def _repr_html_(self) -> str:
        cell = "style='text-align:left'"
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return notebook_html(f"<b>{type(self).__name__}</b><table>{rows}</table>")


def notebook_html(body: str) -> str:
    # Without these classes a notebook would read dollar signs as mathematics.
    return f"<div class='tex2jax_ignore mathjax_ignore'>{body}</div>"


def hypothesis(target: str, lower: float, upper: float) -> str:
    if upper == -lower == float("inf"):
        return f"{target} has any value"
    if upper == float("inf"):
        return f"{target} > {lower:.10g}"
    return (
        f"{target} < {upper:.10g}"
        if lower == -float("inf")
        else (f"{lower:.10g} < {target} < {upper:.10g}")
    )
