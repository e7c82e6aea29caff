import pytest
from support import PAPER, experiment, paper

from udsmpc_ros import Controller


@pytest.fixture
def start(sandbox):
    """Start a controller that has learned the paper's plant. Its safe input is 0.25."""
    data = sandbox.folder / "data.npz"
    Controller(paper(scenarios=50), experiment(200)).save(data)
    limits = "signals.u:={min: -1, max: 1, safe: 0.25}"
    base = (f"data:={data}", "seed:=0", "scenarios:=100", limits, "slack.shared:=false")
    return lambda *settings: sandbox.start_node("controller", PAPER, *base, *settings)
