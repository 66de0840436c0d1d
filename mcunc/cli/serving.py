"""The command that serves the page. Its dependencies are optional."""

import importlib.util

from mcunc.base import fields
from mcunc.base.errors import InputError, listed
from mcunc.cli.options import Arguments, Command, Parser

_NEEDED = ("starlette", "uvicorn", "tomlkit")


def _serve(parser: Parser) -> None:
    about = "to listen on (default: 8350, or the next that is free; 0 takes any)"
    parser.add_argument("--port", metavar="N", help=about)
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def serve(arguments: Arguments) -> None:
    port = None if arguments.port is None else fields.whole("--port", arguments.port, 0, 65535)
    if lacking := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        raise InputError(
            f'the page needs {listed(lacking)}; in mcunc\'s folder, run: pip install ".[web]"'
        )
    from mcunc.web import serving

    serving.serve(port, browser=not arguments.no_browser)


COMMANDS = {"serve": Command(_serve, "a page in your browser, to edit and validate", "--port 8000")}
