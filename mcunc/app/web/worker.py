"""The main program of a worker process, which does the calculations for the web server.

Each request from the server, and each message back to the server, is one line of JSON.
"""

import json
import os
import queue
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Return copies of stdin and stdout, for exchanging messages with the web server.

    Ordinary output is then redirected to stderr, so that a library's `print` cannot corrupt a
    message.
    """
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _leave(root: Path) -> NoReturn:
    """Delete the folder of uploaded files, `root`, and end this worker process.

    This is called when the web server has died without cleaning up.
    """
    with suppress(OSError):
        os.chdir(root.parent)
    shutil.rmtree(root, ignore_errors=True)
    os._exit(0)


def main(root: Path) -> None:
    """Answer the web server's requests until it disconnects. `root` holds the uploaded files."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    incoming, outgoing = _private_pipes()
    orders: queue.SimpleQueue[tuple[dict[str, Any], threading.Event]] = queue.SimpleQueue()

    def listen() -> None:
        stop = threading.Event()
        for order in map(json.loads, incoming):
            if "stop" in order:
                stop.set()
            else:
                orders.put((order, stop := threading.Event()))
        _leave(root)

    def say(**message: object) -> None:
        try:
            outgoing.write(json.dumps(message, allow_nan=False).encode() + b"\n")
            outgoing.flush()
        except OSError:
            _leave(root)

    threading.Thread(target=listen, daemon=True).start()
    from mcunc.app.web.tasks import Bench

    bench = Bench(root, say)
    bench.warm_up()
    while True:
        say(holds=bench.holds)
        order, stop = orders.get()
        try:
            bench.perform(order["key"], order["task"], stop)
        except Exception as error:
            traceback.print_exc()
            say(
                fault=(
                    f"A fault in mcunc ({type(error).__name__}) stopped the calculation. The "
                    'details are in the terminal where you started "mcunc serve".'
                )
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
