"""The command line, with one module for each command.

To add a command, write a module with `configure(parser)`, which adds its arguments, and `run(args)`, which
returns its exit code. Then list it in `_MODULE_OF_COMMAND`. The module's docstring is the command's help.
"""

import argparse
import io
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

import vqep
from vqep.cli.output import BAD_INPUT, FAILURE, INTERRUPTED

_MODULE_OF_COMMAND = {
    "solve": "solve",
    "front": "front",
    "prove": "prove",
    "audit": "audit",
    "compare": "compare",
    "reproduce": "reproduce",
    "list": "listing",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in these words, by default the program's own, and return its exit code.

    Bad input prints its cause and gives 2.
    """
    args = _build_parser().parse_args(argv)
    with _escaping(sys.stdout), _escaping(sys.stderr):
        return _run(args)


@contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """Within this block the stream prints as escapes the characters that its encoding lacks.

    A formula or a name may hold such characters.
    """
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError):  # This flushes the stream, whose reader may have gone.
            stream.reconfigure(errors=errors)


def _run(args: argparse.Namespace) -> int:
    """Run the chosen command, and return its exit code, also if it fails."""
    try:
        return args.run(args)
    except vqep.Error as error:
        print(f"vqep: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader of a pipe, such as `head`, has stopped reading. That deserves no traceback.
        return FAILURE


def _build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. The arguments that it returns hold the chosen command's `run`."""
    parser = argparse.ArgumentParser(prog="vqep", description=vqep.__doc__)
    parser.add_argument("--version", action="version", version=f"vqep {vqep.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module_name in _MODULE_OF_COMMAND.items():
        module = import_module(f"vqep.cli.{module_name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        # argparse takes a word that starts with a minus for an option, unless it matches this pattern.
        # Its own pattern would refuse a point such as -3,2.
        command._negative_number_matcher = re.compile(r"-[^-]")
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser
