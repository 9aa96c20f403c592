"""The ``bnp-ecology`` command: parses, calls, prints."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bnp_ecology.cli.parser import build_parser
from bnp_ecology.errors import DataError

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show is no reason to lose the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    parsed = build_parser().parse_args(arguments)
    if getattr(parsed, "csv", False) and isinstance(sys.stdout, io.TextIOWrapper):
        # A table is for another program, whatever the console can show.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    module, function = parsed.command.split(":")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            status = getattr(import_module(f"{__name__}.{module}"), function)(parsed)
        sys.stdout.flush()
        return status
    except DataError as error:
        print(f"bnp-ecology: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("bnp-ecology: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as head, has seen enough. Python would complain again when it closes the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
