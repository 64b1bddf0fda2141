"""Short text and HTML for objects in a notebook. The user's names are never read as markup."""

from collections.abc import Mapping
from html import escape


class TableRepr:
    """A base class for objects that print as a table of two columns, in text and in HTML."""

    def _facts(self) -> Mapping[str, str]:
        """Return the table's rows, each as a label and its text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        rows = [f"  {name:<{width}}  {value}" for name, value in facts.items()]
        return "\n".join([type(self).__name__, *rows])

    def _repr_html_(self) -> str:
        style = "style='text-align:left'"
        rows = "".join(
            f"<tr><th {style}>{escape(name)}</th><td {style}>{escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return notebook_html(f"<b>{type(self).__name__}</b><table>{rows}</table>")


def notebook_html(body: str) -> str:
    """Return the HTML in a wrapper that stops a notebook from reading dollar signs as maths."""
    return f"<div class='tex2jax_ignore mathjax_ignore'>{body}</div>"


def hypothesis(target: str, lower: float, upper: float) -> str:
    """Return a hypothesis as an inequality, such as "theta > 0", without its infinite bounds."""
    if upper == -lower == float("inf"):
        return f"{target} has any value"
    if upper == float("inf"):
        return f"{target} > {lower:.10g}"
    if lower == -float("inf"):
        return f"{target} < {upper:.10g}"
    return f"{lower:.10g} < {target} < {upper:.10g}"
