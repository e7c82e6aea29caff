"""The building through real nodes: from its log to a controller that hears forecasts."""

import numpy as np

from examples import building_log
from examples.building_bridge import DAYS, SEED
from examples.building_rig import DAY, PERIOD, BuildingRig
from udsmpc_ros import Config
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.nodes.harness.recorder import StepRecorder
from udsmpc_ros.nodes.harness.sandbox import Sandbox
from udsmpc_ros.offline.reports.report import Report
from udsmpc_ros.offline.reports.run_record import Run, add_status, run_report

# A quarter of an hour passes in a tenth of a second.
_SPEED = 9000


def building(steps: int = 3 * DAY) -> tuple[Run, Report]:
    """So many periods under control."""
    path = shipped("building.yaml")
    config = Config.from_yaml(path)
    with Sandbox() as sandbox:
        heard, log = StepRecorder(sandbox, config), building_log.write(sandbox.folder)
        timing = ("use_sim_time:=true", "timing.budget:=.inf")
        sandbox.start_node("controller", path, f"data:={log}", "seed:=0", *timing)
        sandbox.wait_for(lambda: sandbox.status, "the controller")
        sandbox.start_module(
            "examples.building_bridge", "--ros-args", "-p", f"speed:={_SPEED}", "--"
        )
        for k in progress(range(steps), "building"):
            heard.wait_for_step(k)
        run, status = Run(**heard.columns()), sandbox.status
    periods = np.round((heard.start + run.time) / PERIOD).astype(int)
    run.series = {key: own[periods] for key, own in BuildingRig(SEED, DAYS).forecast.items()}
    run.time = periods * PERIOD
    report = run_report("The building example, through real nodes", config, run, "building.png")
    add_status(report, status)
    return run, report
