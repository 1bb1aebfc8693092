"""Time vqep and the other side in one run:

python -m benchmarks [families] [peers] [papers] [scale] [fronts] [geometries] [notation] [limits]
"""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

PARTS = ("families", "peers", "papers", "scale", "fronts", "geometries", "notation", "limits")


def installed(package: str) -> str:
    """The package with its version."""
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


chosen = sys.argv[1:] or PARTS
if set(chosen) - set(PARTS):
    sys.exit(__doc__)
packages = ", ".join(map(installed, ["numpy", "scipy", "daqp", "clarabel", "cvxpy", "nashopt", "pymoo"]))
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
for part in chosen:
    module = import_module(f"benchmarks.{part}")
    print(f"\n| {' | '.join(module.COLUMNS)} |\n|{'---|' * len(module.COLUMNS)}")
    for row in module.rows():
        print(f"| {' | '.join(row)} |", flush=True)
