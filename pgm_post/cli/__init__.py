"""Pick the best whole reading of a recogniser's guesses."""

import argparse
import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from pgm_post import __version__
from pgm_post.cli.common import say
from pgm_post.errors import Error

COMMANDS = (
    "decode",
    "apply",
    "train",
    "calibrate",
    "adapt",
    "evaluate",
    "compare",
    "suggest",
    "draw",
    "explain",
    "info",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Error(f"{message} (see `{self.prog} --help`)")


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="pgm-post", description=__doc__, allow_abbrev=False)
    root.add_argument("--version", action="version", version=f"pgm-post {__version__}")
    commands = root.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return root


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 all done, 1 some records or files failed, 2 nothing could be done."""
    if argv is None:
        _prepare_process()
    said: set[str] = set()

    def show_once(message: Warning | str, *_: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show_once  # type: ignore[assignment]
            args = parser().parse_args(argv)
            status = args.run(args)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        _drop_output()
        return 128 + 13
    except KeyboardInterrupt:
        say("interrupted")
        return 128 + signal.SIGINT
    except Error as error:
        say(str(error))
    except MemoryError:
        say("out of memory")
    except OSError as error:
        say(f"{error.filename or 'standard output'}: {error.strerror or error}")
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
    return 2


def _prepare_process() -> None:
    # Parsing makes millions of short-lived lists, and each collection would walk all of torch.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]


def _drop_output() -> None:
    """Keep Python from failing again on the same output as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
