"""Run one command: parse its arguments, evaluate, write the files, print the result,
and set the exit status.

Numerical libraries are imported only when a command runs, so that --help is quick.
"""

import argparse
import contextlib
import gc
import os
import re
import shlex
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mcunc.app.cli import measured, scenarios
from mcunc.app.cli.options import Arguments, Parser, chosen, given
from mcunc.app.cli.scenarios import serve
from mcunc.base.errors import InputError, unknown
from mcunc.base.version import __version__
from mcunc.io.paths import listing, text_of
from mcunc.model.scenario.settings import RunOptions
from mcunc.montecarlo.scheduling import RunProgress
from mcunc.report.document import encodable

COMMANDS = scenarios.COMMANDS | measured.COMMANDS
BAD_INPUT, FAULT, INTERRUPTED, CLOSED_PIPE = 2, 70, 130, 141
_STATUSES = {"validated": 0, "not validated": 1, "undecided": 3, "undefined": BAD_INPUT}
_QUIET_SECONDS = 1.0


def _overview() -> str:
    """Return the text of `mcunc --help`."""
    commands = "\n".join(f"  {name:<13}{command.summary}" for name, command in COMMANDS.items())
    return (
        "usage: mcunc COMMAND ...\n\n"
        "Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry.\n\n"
        f"commands:\n{commands}\n\n"
        'Start with "mcunc run pyranometer". "mcunc COMMAND --help" lists a command\'s\n'
        'options, and "mcunc --version" gives the version.'
    )


def read_arguments(name: str, words: Sequence[str]) -> Arguments:
    """Parse the command-line `words` that follow the command `name`.

    The returned namespace has an attribute `act`, which is the function that runs the command.
    """
    build, summary, example = COMMANDS[name]
    parser = Parser(
        prog=f"mcunc {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n  mcunc {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(act=build(parser))
    parser.shorten_usage()
    joined: list[str] = []
    for word in words:  # argparse takes "-33.9,18.4" and "-07:00" for options
        is_value = re.match(r"-[0-9.]", word) and joined and re.fullmatch(r"--[-a-z]+", joined[-1])
        joined.append(f"{joined.pop()}={word}" if is_value else word)
    arguments, surplus = parser.parse_known_intermixed_args(joined)
    parser.refuse_unknown(surplus)
    return arguments


def _say(text: str) -> None:
    print(encodable(text, sys.stderr.encoding), file=sys.stderr)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float], None] | None]:
    """Provide a function that takes the fraction of the work done, and shows it as a progress bar.

    The bar appears only after one second. If stderr is not a terminal, provide None instead.
    """
    bar: Any = None
    start = time.monotonic()

    def advance(share: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - start > _QUIET_SECONDS:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task("Monte Carlo", total=1.0)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=share)

    try:
        yield RunProgress(advance) if sys.stderr.isatty() else None
    finally:
        if bar is not None:
            bar.stop()


def _evaluate(arguments: argparse.Namespace) -> Any:
    """Run the parsed command, write any requested output files, and return the result."""
    from mcunc.app.api.saving import check_target, write
    from mcunc.io.tables.text import protected

    is_by_row = "table" in arguments  # then the command itself writes names like "{serial}.html"
    targets = [Path(name) for name in arguments.out if not (is_by_row and "{" in name)]
    scenario_file = [Path(name) for name in given(arguments, "write_scenario").values()]
    for path in [*targets, *scenario_file]:
        if check_target(path) != ".toml" and path in scenario_file:
            raise InputError(
                f"{path}: a scenario is saved as .toml. Give --write-scenario a name that "
                "ends in .toml"
            )
    with protected([*targets, *scenario_file]), _progress() as progress:
        options = chosen(arguments, RunOptions) | {"progress": progress}
        result = arguments.act(arguments, options)
    for path in targets:
        write(result, path, dict(getattr(arguments, "field", ())))
    for path in scenario_file:
        write(result.as_used, path)
    return result


def _command(command: str, words: Sequence[str]) -> int:
    """Run a command, print its result, and return the exit status."""
    arguments = read_arguments(command, words)
    if command == "examples":
        text = listing() if arguments.name is None else text_of(arguments.name)
        sys.stdout.write(encodable(text, sys.stdout.encoding))
        return 0
    if command == "serve":
        serve(arguments)
        return 0
    result = _evaluate(arguments)
    for warning in result.warnings:
        _say(f"warning: {warning}")
    if arguments.json:
        from mcunc.io.writing import json_text

        sys.stdout.write(json_text(result))
    else:
        from mcunc.report.terminal import show

        show(result.document(), sys.stdout, verbose=getattr(arguments, "verbose", False))
    if command == "network" and result.has_failures:
        return BAD_INPUT
    return _STATUSES[result.verdict] if command in ("validate", "each") else 0


def run(words: Sequence[str]) -> int:
    """Run a command line, given without the program's name, and return its exit status."""
    if not words or words[0] in ("-h", "--help", "help", "--version"):
        print(f"mcunc {__version__}" if "--version" in words[:1] else _overview())
        return 0
    try:
        if words[0] not in COMMANDS:
            raise unknown("command", words[0], COMMANDS)
        return _command(words[0], words[1:])
    except InputError as error:
        # A reader of data ends its questions with a command to try, but does not know these words.
        _say(f"mcunc: {error}".replace("\n  mcunc ... ", f"\n  mcunc {shlex.join(words)} "))
    except MemoryError:
        _say("mcunc: there is not enough memory; ask for fewer trials, or give fewer records")
    return BAD_INPUT


def main() -> int:
    """Run the command line in `sys.argv`, and return its exit status."""
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        status = CLOSED_PIPE
    except KeyboardInterrupt:
        _say("mcunc: interrupted")
        status = INTERRUPTED
    except Exception:  # Python's own status of 1 would read as "not validated"
        traceback.print_exc()
        status = FAULT
    if status in (CLOSED_PIPE, INTERRUPTED):
        os._exit(status)  # without waiting for the threads' tasks
    gc.freeze()  # Python then exits without a last, slow garbage collection.
    return status
