import pytest
from hypothesis import HealthCheck, settings

from udsmpc_ros.arrays import one_thread

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def single_threaded():
    with one_thread():
        yield


@pytest.fixture
def sandbox():
    """A ROS domain of this test's own, on loopback."""
    from udsmpc_ros.nodes.harness.sandbox import Sandbox

    with Sandbox() as box:
        yield box


@pytest.fixture
def udsmpc(tmp_path, monkeypatch, capsys):
    """Run the command in a scratch folder. It gives the JSON, or the message of a refusal."""
    import json

    from udsmpc_ros.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        code = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else json.loads(printed.out)

    return run
