"""From a command line to its arguments. Nothing here imports a numerical library."""

import argparse
import re
from collections.abc import Sequence

from mcunc.cli import measured, scenarios, serving
from mcunc.cli.options import Arguments, Parser

COMMANDS = serving.COMMANDS | scenarios.COMMANDS | measured.COMMANDS


def overview() -> str:
    commands = "\n".join(f"  {name:<13}{command.summary}" for name, command in COMMANDS.items())
    return (
        "usage: mcunc COMMAND ...\n\n"
        "Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry.\n\n"
        f"commands:\n{commands}\n\n"
        'Start with "mcunc run pyranometer". "mcunc COMMAND --help" lists a command\'s\n'
        'options, and "mcunc --version" gives the version.'
    )


def read_arguments(name: str, words: Sequence[str]) -> Arguments:
    """`act` is what the command does with them."""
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
