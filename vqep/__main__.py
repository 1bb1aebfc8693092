"""`python -m vqep` is the command `vqep`."""

from vqep.cli import main

raise SystemExit(main())
