"""A comparison, in words and in tables: for the terminal, a notebook, a spreadsheet and LaTeX."""

import copy
import csv
import html
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from footsies_jax._internal import files
from footsies_jax.benchmark.score.sharing import without_folders_of
from footsies_jax.evaluation.markdown import printable
from footsies_jax.evaluation.seeds import Estimate, unseen_share

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1
FILES = tuple(f"comparison.{suffix}" for suffix in ("json", "csv", "tex", "pdf", "png"))
_HOW = {
    "head_to_head": "head to head",
    "strength": "in strength",
    "exploitability": "in exploitability",
    "handicap": "in handicap",
}
_FORMS = {
    "head_to_head": "+z.2f",
    "strength": "+z.2f",
    "exploitability": "+z.2f",
    "handicap": "z.1%",
}
_BRIEF = {"strength": "+z.1f", "exploitability": "+z.1f", "handicap": ".0%"}
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_LEGEND = (
    "Brackets hold 95% intervals over seeds. A lead is the first method's, and is positive where "
    "it does better. The chance is that a run of the first does better than a run of the second. "
    "The verdicts allow for the number of comparisons, and the intervals do not."
)

Rows = list[list[str]]  # the first holds the headings


class Comparison(dict[str, Any]):
    """What `footsies compare --json` prints. `str` gives the tables, as does a notebook."""

    logs: Mapping[str, list[list[dict[str, Any]]]] = {}  # the metrics of each method's runs
    paths: Sequence[files.PathLike] = ()  # by which the methods were named

    @property
    def measures(self) -> list[str]:
        """What each seed has a value of."""
        return [name for name in _BRIEF if name in self["methods"][0]]

    def shareable(self) -> dict[str, Any]:
        """A copy that does not say where the runs lay, as `save` writes it."""
        shared = copy.deepcopy(dict(self))
        shared["notes"] = [without_folders_of(self.paths, note) for note in shared["notes"]]
        for run in (run for method in shared["methods"] for run in method["runs"]):
            run["name"] = without_folders_of(self.paths, run["name"])
        return shared

    def figure(self) -> "Figure":
        """The learning curves, and each interval among its seeds."""
        from footsies_jax.benchmark.comparison.figure import draw

        return draw(self, self.measures, self.logs)

    def save(self, folder: files.PathLike) -> None:
        """Write comparison.json, .csv, .tex, .pdf and .png in `folder`, in place of any there."""
        from footsies_jax.evaluation import plots

        document, table, latex, *images = (files.as_path(folder) / name for name in FILES)
        files.write_json(document, self.shareable())
        files.write_atomically(table, self.csv())
        files.write_atomically(latex, self.latex())
        for image in images:
            plots.save(self.figure(), image, dpi=200)

    def csv(self) -> str:
        """A row for each method and measure, and then for each pair and measure."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        chances = ("chance", "chance_low", "chance_high")
        writer.writerow(["method", "against", "measure", "seeds", *Estimate._fields, *chances])
        for method in self["methods"]:
            for measure in self.measures:
                cells = [measure, method["seeds"], *Estimate.of(method[measure])]
                writer.writerow([_not_a_formula(method["name"]), "", *cells, "", "", ""])
        for pair, measure in self._contrasts():
            names = (_not_a_formula(pair[side]) for side in "ab")
            cells = [*Estimate.of(pair[measure]), *Estimate.of(pair[measure]["chance"])]
            writer.writerow([*names, measure, "", *cells])
        return text.getvalue()

    def latex(self) -> str:
        """Two tabulars, for the booktabs package."""
        lines = [r"% Needs \usepackage{booktabs}.", f"% {_LEGEND}"]
        for rows, names in ((self._methods(*self.measures), 1), (self._pairs(), 2)):
            head, *body = (
                " & ".join(_latex(cell, n > 0 and at >= names) for at, cell in enumerate(row))
                + r" \\"
                for n, row in enumerate(rows)
            )
            lines += [rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(rows[0]) - names)}}}"]
            lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
        return "\n".join(lines)

    def _contrasts(self) -> Iterator[tuple[dict[str, Any], str]]:
        return ((pair, measure) for pair in self["pairs"] for measure in _HOW if measure in pair)

    def _methods(self, *measures: str) -> Rows:
        return [["method", "seeds", *measures]] + [
            [method["name"], str(method["seeds"])]
            + [Estimate.of(method[measure]).format(_FORMS[measure]) for measure in measures]
            for method in self["methods"]
        ]

    def _tables(self) -> Iterator[Rows]:
        """One for each measure, with each seed's own value, and one for the pairs."""
        for measure in self.measures:
            values = ([run[measure] for run in method["runs"]] for method in self["methods"])
            cells = (" ".join(format(value, _BRIEF[measure]) for value in each) for each in values)
            rows = zip(self._methods(measure), ["each seed", *cells], strict=True)
            yield [[*row, cell] for row, cell in rows]
        yield self._pairs()

    def _pairs(self) -> Rows:
        rows, last = [["pair", "measure", "lead", "chance"]], None
        for pair, measure in self._contrasts():
            name = "" if pair is last else f"{pair['a']} v {pair['b']}"
            lead = Estimate.of(pair[measure]).format("+" + _FORMS[measure].lstrip("+"))
            chance, last = Estimate.of(pair[measure]["chance"]).format(".0%"), pair
            rows.append([name, measure.replace("_", " "), lead, chance])
        return rows

    def _sentences(self) -> list[str]:
        return [pair["verdict"] for pair in self["pairs"]]

    def __rich__(self) -> Group:
        parts: list[Any] = []
        for headings, *rows in self._tables():
            table = Table(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
            )
            for heading in headings:
                may_wrap = heading in ("method", "pair", "each seed")
                table.add_column(heading, overflow="fold", no_wrap=not may_wrap)
            for row in rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            parts += [table, ""]
        sentences = [Text(printable(sentence), "bold") for sentence in self._sentences()]
        return Group(*parts, Text(_LEGEND), "", *sentences)

    def __str__(self) -> str:
        text = io.StringIO()
        Console(file=text, width=120, color_system=None, force_jupyter=False).print(self)
        return text.getvalue().rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        tables = (
            f"<table><tr>{line(head, 'th')}</tr>"
            + "".join(f"<tr>{line(row, 'td')}</tr>" for row in body)
            + "</table>"
            for head, *body in self._tables()
        )
        return "".join(tables) + line([_LEGEND, *self["notes"], *self._sentences()], "p")


def verdict(pair: Mapping[str, Any], fewest: int) -> str:
    """What the seeds show, and no more. `fewest` is the number that the smaller method has."""
    a, b, measures = pair["a"], pair["b"], [measure for measure in _HOW if measure in pair]

    def where(better: str | None, joint: str = "and") -> str:
        *rest, last = [_HOW[m] for m in measures if pair[m]["better"] == better] or [""]
        return f"{', '.join(rest)} {joint} {last}" if rest else last

    if pair["strength"]["p_value"] is None:
        return f"{a} against {b}: one seed cannot tell them apart."
    if not (where(a) or where(b)):
        is_close = any(pair[m]["low"] * pair[m]["high"] > 0 for m in measures)
        why = ", once the number of comparisons is allowed for" * is_close
        return f"{a} against {b}: these seeds cannot tell them apart{why}."
    first, second = (a, b) if where(a) else (b, a)
    sentence = f"In runs like these, {first} is better than {second} {where(first)}"
    sentence += f", but worse {where(second)}" if where(second) else ""
    if doubt := where(None, "or"):
        sentence += f"; these seeds cannot tell them apart {doubt}"
    return (
        f"{sentence}. But {fewest} seeds can miss a kind of run, such as a collapse, that makes up "
        f"{unseen_share(fewest):.0%} of all."
    )


def _not_a_formula(name: str) -> str:
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + printable(name)


def _latex(cell: str, is_number: bool) -> str:
    """Braces keep a name that starts with "[" from being read as part of the line before."""
    if is_number:
        return "$" + cell.replace("%", r"\%").replace(" [", r"\;[") + "$"
    return "{" + printable(cell).translate(_LATEX).replace("--", "-{}-{}") + "}"
