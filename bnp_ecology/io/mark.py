"""MARK's .inp files: a history, one count for each group, covariates, and a semicolon."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bnp_ecology.errors import DataError, option, plural
from bnp_ecology.io.delimited import MAX_COLUMNS, single_spaced, split_columns
from bnp_ecology.io.mark_groups import count_groups
from bnp_ecology.io.mark_statements import Statements, starts_with_statement, without_statements
from bnp_ecology.io.names import Family
from bnp_ecology.io.options import ReadOptions, as_list
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.recovery_matrices import as_records, has_matrices
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import MAX_LINE_BYTES, Text
from bnp_ecology.io.wide import read_wide

_COMMENT = re.compile(rb"/\*.*?\*/", re.DOTALL)
_OTHER_TYPES = {
    b"known fate": "known-fate summaries",
    b"nest survival": "nest-survival records",
}


def looks_like_mark(text: Text) -> bool:
    start = text.content[:2000].lstrip()
    return (
        start.startswith(b"/*")
        or starts_with_statement(start)
        or start.lower().startswith(b"recovery matrix")
        or re.match(rb"[0-9A-Za-z.]{2,}([ \t]+[-0-9.eE]+)+[ \t]*;\s*\n", start) is not None
    )


def _without_comments(text: Text, keep_lines: bool) -> bytes:
    content = text.content
    # Checked first, since the search for each comment's end would otherwise run to the end of the file.
    if b"/" in content and (opened := content.find(b"/*", content.rfind(b"*/") + 1)) >= 0:
        raise DataError(f"row {text.line_of(opened)}: a comment opens here with /* and never closes. Add */.")
    blank = (lambda found: b" " + b"\n" * found[0].count(b"\n")) if keep_lines else b" "
    return _COMMENT.sub(blank, content) if b"/" in content else content


def _line_finder(text: Text) -> Callable[[int], str]:
    def row_name(record: int) -> str:
        content = without_statements(_without_comments(text, keep_lines=True))
        for number, found in enumerate(re.finditer(rb"[^;\s][^;]*", content)):
            if number == record:
                return f"row {Text(content).line_of(found.start())}"
        return "the last row"

    return row_name


def _split_records(content: bytes, row_name: Callable[[int], str]) -> list[pa.ChunkedArray]:
    for words, kind in _OTHER_TYPES.items():
        if words in content[:1000].lower():
            raise DataError(
                f"this seems to be a MARK file of {kind}, which these models cannot fit. "
                "They take live-encounter, live-dead or detection histories."
            )
    body = single_spaced(content.replace(b";\n", b";").translate(bytes.maketrans(b'\n;"', b" \n'")))
    records, _, unfinished = body.rpartition(b"\n")
    if unfinished.strip():
        place = row_name(len(re.findall(rb"[^\n]+", records)))
        raise DataError(
            f"{place}: the record does not end with a semicolon. Add one, if the file is not cut short."
        )
    if not (sample := records[: 4 * MAX_LINE_BYTES].strip(b"\n")):
        raise DataError("there are no histories in the file.")
    widths = [line.count(b" ") + 1 for line in sample.split(b"\n", 100)[:100] if line]
    width = max(widths, key=widths.count)
    if width > MAX_COLUMNS:
        raise DataError(f"{row_name(0)}: the record has {width:,} values. Does each end with a semicolon?")
    try:
        return split_columns(records, " ", width)
    except pa.ArrowInvalid:
        found = (line.count(b" ") + 1 for line in records.split(b"\n") if line)
        number, size = next(((number, size) for number, size in enumerate(found) if size != width), (0, 0))
        raise DataError(
            f"{row_name(number)}: the record has {plural(size, 'value')}, but others have {width}. "
            "Check its semicolon, and write . for a missing covariate."
        ) from None


def _group_names(table: Table, stated: Statements, kind: str, options: ReadOptions) -> list[str]:
    values = len(table.columns) - 1
    if options.groups is not None and not str(options.groups).isdecimal():
        names = as_list(options.groups)
        groups = len(names)
    else:
        groups, names = options.whole_number("groups") or 0, []
    if options.groups is None and options.covariate_names is not None:
        groups = values - len(as_list(options.covariate_names))
    elif options.groups is None:
        noun = "animal" if kind == "captures" else "site"
        groups = stated.groups or count_groups(table, max(stated.labels, default=0), noun)
    if not 1 <= groups <= values or len(set(names)) < len(names):
        raise DataError(
            f"{table.row_name(0)}: "
            f"{plural(values, 'value')} follow the history, and they must start with one whole "
            f"count for each group. "
            f"Check the file, any glabel or groups= in it, and {option('groups')} if it was given."
        )
    return names or stated.group_names(groups)


def read_mark(text: Text, kind: str, options: ReadOptions) -> Parsed:
    row_name = _line_finder(text)
    content = _without_comments(text, keep_lines=False)
    stated = Statements.found_in(content)
    stated.add_comments(_COMMENT.findall(text.content[:MAX_LINE_BYTES].rpartition(b"*/")[0] + b"*/"))
    records = without_statements(content)
    if has_matrices(records):
        if options.format != "ldld":
            raise DataError(
                "this seems to be a MARK file of dead-recovery matrices. Fit it with live_dead_model "
                f"(bnp-ecology ... live-dead), read with {option('format', 'ldld')}."
            )
        records, stated.groups = as_records(without_statements(_without_comments(text, keep_lines=True)))
    columns = _split_records(records, row_name)
    raw = Table(
        [""] * len(columns),
        [column.to_pandas() for column in columns],
        row_name,
        False,
        list(text.notes),
        ".",
    )
    groups = _group_names(raw, stated, kind, options)
    covariates = range(1 + len(groups), len(columns))
    names = (
        [f"cov{n + 1}" for n in range(len(covariates))]
        if options.covariate_names is None
        else as_list(options.covariate_names)
    )
    if len(names) != len(covariates):
        raise DataError(
            f"{option('covariate_names')} has {len(names)} names, "
            f"but the file has {len(covariates)} covariates."
        )

    if taken := [name for name in names if name in ("ch", "freq") or (name == "group" and len(groups) > 1)]:
        raise DataError(
            f"{option('covariate_names')} has {taken[0]!r}, which the reader uses. Choose another."
        )

    counts = np.column_stack([raw.required_numbers(number + 1) for number in range(len(groups))])
    record, group = np.nonzero(counts)
    if not record.size:
        raise DataError("every count is 0, so there are no units.")
    named = [
        (
            "ch",
            raw.columns[0] if np.array_equal(record, np.arange(len(counts))) else raw.columns[0].take(record),
        ),
        ("freq", counts[record, group]),
    ]
    if len(groups) > 1:
        named.append(("group", pd.Categorical.from_codes(group, groups)))
    if len(groups) > 1 and stated.labels and "group_label" not in names:
        codes, labels = pd.factorize(pd.Series(stated.group_labels(len(groups))))
        named.append(("group_label", pd.Categorical.from_codes(codes[group], labels)))
        raw.notes.append(f"The covariate 'group_label' has the groups' labels: {', '.join(labels)}.")
    named += [
        (name, raw.required_numbers(position)[record])
        for name, position in zip(names, covariates, strict=True)
    ]
    series = [pd.Series(values).reset_index(drop=True) for _, values in named]
    table = Table([name for name, _ in named], series, lambda row: row_name(record[row]), True, raw.notes)
    table.check_intact()
    # The names that we gave say nothing about occasions.
    by_unit = "cov" if options.covariate_names is None else options.unit_covariates
    settled = replace(options, history="ch", count="freq", id="none", lost="none", unit_covariates=by_unit)
    parsed = replace(read_wide(table, Family("", [0], []), kind, settled), letters_are_states=True)
    stated.add_times(parsed, kind, options)
    return parsed
