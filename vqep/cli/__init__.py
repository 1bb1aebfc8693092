"""The command line, with one module for each command.

To add a command, write a module with `configure(parser)`, which adds its arguments, and `run(args)`, which
returns its exit code. Then list it in `_MODULE_OF_COMMAND`. The module's docstring is the command's help.
"""

import argparse
import re
import sys
from collections.abc import Sequence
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
    # A formula or a name may hold characters that the terminal's encoding lacks. Print those as escapes.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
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
