"""The statements that may stand among a MARK file's records: proc, glabel and time interval."""

import re
from dataclasses import dataclass, field

from bnp_ecology.data.intervals import season_sizes
from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.parsed import Parsed
from bnp_ecology.io.text import MAX_LINE_BYTES

_STATEMENT = re.compile(
    rb"(?:^|(?<=;))[ \t]*((?:proc|glabel)\b[^;\n]*(?:\n[ \t]*[a-z]+ ?=[^;\n]*){0,9}"
    rb"|time[ \t]+intervals?\b[^;a-z]*);",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENTED_INTERVALS = re.compile(
    rb"time[ \t]+intervals?[\s=:]*((?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?![\w.])[\s,]*+)+)", re.IGNORECASE
)
_KEYWORDS = (b"proc", b"glabel", b"time")


def _has_statements(content: bytes) -> bool:
    ends = (content[:MAX_LINE_BYTES] + content[-MAX_LINE_BYTES:]).lower()
    return any(word in ends for word in _KEYWORDS)


def starts_with_statement(start: bytes) -> bool:
    return _STATEMENT.match(start) is not None and re.search(rb";\s*\n\s*[0-9.]", start) is not None


def without_statements(content: bytes) -> bytes:
    """Every line keeps its number."""
    if not _has_statements(content):
        return content
    return _STATEMENT.sub(lambda found: b" " + b"\n" * found[0].count(b"\n"), content)


@dataclass
class Statements:
    groups: int | None = None
    labels: dict[int, str] = field(default_factory=dict)
    intervals: list[float] | None = None
    has_proc: bool = False
    commented: list[float] | None = None  # intervals that a comment lists

    @classmethod
    def found_in(cls, content: bytes) -> "Statements":
        found = cls()
        for statement in _STATEMENT.findall(content) if _has_statements(content) else ():
            found._add(" ".join(statement.decode().split()))
        return found

    def _add(self, statement: str) -> None:
        self.has_proc |= statement.lower().startswith("proc")
        if label := re.fullmatch(r"(?i)glabel ?\( ?([0-9]{1,6}) ?\) ?= ?(.*)", statement):
            self.labels[int(label[1])] = label[2].strip("'\" ")
        elif groups := re.match(r"(?i)proc chmatrix\b.*\bgroups ?= ?([0-9]{1,6})", statement):
            self.groups = int(groups[1])
        elif intervals := re.fullmatch(r"(?i)time intervals?[ =]*(.*)", statement):
            try:
                self.intervals = [float(length) for length in re.split(", | ", intervals[1])]
            except ValueError:
                raise DataError(
                    f"{statement[:60]!r} should list numbers with spaces between them, "
                    "as in 'time interval 1 0.5 1;'. Correct it."
                ) from None

    def add_comments(self, comments: list[bytes]) -> None:
        if listed := next(filter(None, map(_COMMENTED_INTERVALS.search, comments)), None):
            self.commented = [float(length) for length in listed[1].replace(b",", b" ").split()]

    def group_labels(self, groups: int) -> list[str]:
        return [self.labels.get(number) or str(number) for number in range(1, groups + 1)]

    def group_names(self, groups: int) -> list[str]:
        # Programs that read such a file already refer to its groups by number.
        if self.has_proc and self.intervals is None:
            return [str(number) for number in range(1, groups + 1)]
        names = self.group_labels(groups)
        if len(set(names)) < groups:
            raise DataError(
                f"two groups have the same glabel. Rename one, or name them in {option('groups')}."
            )
        return names

    def add_times(self, parsed: Parsed, kind: str, options: ReadOptions) -> None:
        """The file's intervals, unless an option gives them. For sites, one of 0 is within a season."""
        if kind == "captures":
            self._add_intervals(parsed, options)
        elif self.intervals is not None and options.seasons is None:
            self._check_number(len(parsed.columns), "seasons")
            if 0 in self.intervals:
                parsed.notes.append(
                    f"The seasons were taken from 'time interval'. To change them, give {option('seasons')}."
                )
                parsed.seasons = list(season_sizes(self.intervals)) if any(self.intervals) else None

    def _check_number(self, occasions: int, remedy: str) -> None:
        if self.intervals is not None and len(self.intervals) != occasions - 1:
            pairs = f" If the histories are live-dead pairs, give {option('format', 'ldld')}."
            raise DataError(
                f"'time interval' lists {len(self.intervals)} intervals, but {occasions} occasions have "
                f"{occasions - 1} between them. Correct it, or give {option(remedy)}."
                + pairs
                * (remedy == "intervals" and 2 * len(self.intervals) == occasions)
            )

    def _add_intervals(self, parsed: Parsed, options: ReadOptions) -> None:
        occasions, listed, source = len(parsed.columns), self.intervals, "'time interval'"
        if options.intervals is None:
            self._check_number(occasions, "intervals")
        if listed is None and self.commented:
            listed, source = self.commented, "the comment on time intervals"
            # A comment is trusted only for a robust design that fits the histories.
            if len(listed) != occasions - 1 or 0 not in listed:
                if options.intervals is None and options.seasons is None and set(listed) != {1}:
                    parsed.notes.append(
                        Guess(
                            f"A comment lists {len(listed)} time intervals, which were not used. If they "
                            f"hold for these {occasions} occasions, give {option('intervals')}."
                        )
                    )
                return
        if listed is None or len(listed) != occasions - 1:
            return
        parsed.intervals, taken = listed, ["intervals"] * (options.intervals is None)
        if 0 in listed and options.seasons is None:
            parsed.seasons = list(season_sizes(listed))
            if options.intervals is None or len(options.listed_intervals) != occasions - 1:
                taken.insert(0, "seasons")
        if taken and options.seasons is None:
            parsed.notes.append(
                f"The {' and '.join(taken)} were taken from {source}. "
                f"To change them, give {' or '.join(map(option, taken))}."
            )
