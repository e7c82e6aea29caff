"""Run an example through real nodes, and write its plot and report."""

import argparse
from pathlib import Path

from examples.building import building
from examples.closed_loop import EXAMPLES, through_nodes
from examples.journeys import JOURNEYS
from udsmpc_ros.cli.printing import as_text

OTHERS = {**JOURNEYS, "building": building}
parser = argparse.ArgumentParser("python -m examples", description=__doc__)
parser.add_argument("name", choices=[*EXAMPLES, *OTHERS])
parser.add_argument("--out", type=Path, default=Path("udsmpc_out"), help="the folder for files")
arguments = parser.parse_args()
other = OTHERS.get(arguments.name)
*_, report = other() if other else through_nodes(arguments.name)
report.write(arguments.out, arguments.name)
print(as_text(report))
