"""A fit at a glance, for a notebook or a prompt: its model, estimates and warnings."""

from html import escape
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bnp_ecology.errors import plural
from bnp_ecology.models.confounding import confounded
from bnp_ecology.models.draws import draws_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.community.grid import is_community, units_in_words
from bnp_ecology.results.estimates import estimates_of
from bnp_ecology.results.formatting import number
from bnp_ecology.results.real_draws import STATISTICS
from bnp_ecology.sampling.diagnostics import summarise
from bnp_ecology.sampling.verdict import Verdict

_MOST_ROWS, _ROWS_OF_EACH = 40, 10
# Past these, looking at a fit would take seconds, so it shows only what it has stored.
_MOST_CELLS_READ, _MOST_NUMBERS = 300_000, 20_000_000
_HEADINGS = {"lower": "2.5%", "upper": "97.5%"}
_LEFT = 'style="text-align:left;padding:2px 8px"'


class Overview(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    warnings: list[str]
    table: pd.DataFrame  # of text
    footer: str

    @classmethod
    def of(cls, fit: xr.DataTree) -> "Overview":
        draws = draws_of(fit)
        histories = fit.get("specification/histories")
        is_small = histories is None or histories.size <= _MOST_CELLS_READ
        posterior = Posterior.find(fit) if is_small else None
        verdict = (Verdict.of(fit, posterior) if is_small else Verdict.recorded(fit)) or Verdict([], True)
        title, facts = "A fit" if not is_small else "A fit of your own model", []
        doubts = [*verdict.problems, *verdict.cautions]
        if posterior:
            specification, data = posterior.specification, posterior.specification.data
            title = f"{specification.process.title[0].upper()}{specification.process.title[1:]} model"
            doubts += [*confounded(specification), *specification.doubts]
            facts = [
                ("data", f"{units_in_words(specification)}, {plural(data.n_occasions, 'occasion')}"),
                ("detection", specification.form.title),
                *((name, str(text)) for name, text in specification.formulas.items()),
            ]
        facts.append(("draws", f"{plural(draws.sizes['chain'], 'chain')} of {draws.sizes['draw']:,}"))
        has_species = posterior is not None and is_community(posterior.specification)
        if posterior and not has_species and _is_quick(posterior):
            table, verb = estimates_of(posterior), "estimates"
        else:
            table = summarise(draws, _first_few(draws, verdict.reported))[["median", "lower", "upper"]]
            table, verb = table.rename_axis("parameter").reset_index(), "summary"
        shown = table if len(table) <= _MOST_ROWS else table.groupby("parameter").head(_ROWS_OF_EACH)
        shown = shown.head(2 * _MOST_ROWS)
        left_out = f"{plural(len(table) - len(shown), 'row')} not shown. " * (len(shown) < len(table))
        counted = list(posterior.specification.counted) if posterior else []
        footer = f"{left_out}be.{verb}(fit) gives the whole table."
        footer += " be.estimates(fit) gives each species, and richness by site." * has_species
        return cls(title, facts, list(dict.fromkeys(doubts)), _as_text(shown, counted), footer)

    def text(self) -> str:
        width = max(len(heading) for heading, _ in self.facts)
        lines = [self.title, *(f"  {heading:{width}}  {text}" for heading, text in self.facts)]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, "", self.table.to_string(index=False), self.footer])

    def html(self, tree: str) -> str:
        """``tree`` is xarray's own view."""
        facts = "<br>".join(f"<b>{escape(heading)}</b> {escape(text)}" for heading, text in self.facts)
        warnings = "".join(
            f'<p style="border-left:4px solid #d55e00;padding:0 8px"><b>Warning:</b> {escape(warning)}</p>'
            for warning in self.warnings
        )
        head = "".join(f"<th {_LEFT}>{escape(name)}</th>" for name in self.table)
        rows = "".join(
            "<tr>" + "".join(f"<td {_LEFT}>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in self.table.to_numpy()
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p><p>{facts}</p>'
            f"{warnings}<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
            f"<p>{escape(self.footer)}</p><details><summary>Draws and data</summary>{tree}</details></div>"
        )


def _is_quick(posterior: Posterior) -> bool:
    predictors = posterior.specification.predictors.values()
    rows = sum(len(each.terms) + sum(len(g.levels) for g in each.groupings) for each in predictors)
    coefficients = sum(len(each.terms) for each in predictors)
    cells = posterior.specification.histories.size * posterior.specification.process.relative_cost
    return max(rows * posterior.size, coefficients * cells // 5) <= _MOST_NUMBERS


def _first_few(draws: xr.Dataset, names: list[str]) -> list[str]:
    return [name for name in names if draws[name][0, 0].size <= _MOST_ROWS][:_MOST_ROWS]


def _as_text(table: pd.DataFrame, counted: list[str]) -> pd.DataFrame:
    def label(value: object) -> str:
        return "" if pd.isna(value) else f"{value:.6g}" if isinstance(value, float) else str(value)

    columns = {name: column.map(number if name in STATISTICS else label) for name, column in table.items()}
    is_count = table["parameter"].str.partition("[")[0].isin(counted)
    for name in table.columns.intersection(STATISTICS):
        columns[name] = columns[name].mask(is_count, table[name].map(lambda value: number(value, 0)))
    text = pd.DataFrame(columns).rename(columns=_HEADINGS)
    return text.loc[:, (text != "").any()]
