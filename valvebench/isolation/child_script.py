"""The main loop of a child process: `python child_script.py SOURCE`.

SOURCE is a module or a file. Each call arrives pickled on standard input, as the name of one of its
functions and the arguments. The function is given `send` first, for messages of its own. Messages
leave on standard output, as a kind and a value. What is printed goes to standard error, the log.

This may run under another Python, so it imports the standard library alone.
"""

import faulthandler
import os
import pickle
import runpy
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from typing import Any


def main(source: str) -> None:
    messages = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    faulthandler.enable()
    functions = runpy.run_path(source) if source.endswith(".py") else vars(import_module(source))

    def send(kind: str, value: Any) -> None:
        pickle.dump((kind, value), messages)
        messages.flush()

    calls = os.fdopen(0, "rb")
    while calls.peek(1):
        name, arguments = pickle.load(calls)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
            answer = functions[name](send, *arguments)
        send("done", answer)


if __name__ == "__main__":
    main(sys.argv[1])
