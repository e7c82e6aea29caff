import os
from collections import Counter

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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests with nodes mostly wait. Two workers take those, and the others compute meanwhile."""
    cases = Counter()
    for item in filter(lambda own: own.get_closest_marker("long_after_first"), items):
        cases[item.function] += 1
        if cases[item.function] > 1:
            item.add_marker(pytest.mark.long)
    if config.pluginmanager.hasplugin("xdist"):
        for number, item in enumerate(filter(starts_nodes, items)):
            item.add_marker(pytest.mark.xdist_group(f"nodes-{number % 2}"))


def pytest_runtest_setup(item):
    """A worker that has no more nodes to run gives way to them, since they keep real time."""
    if item.config.getoption("loadgroup", False) and not starts_nodes(item):
        os.nice(19)


def starts_nodes(item):
    return "sandbox" in getattr(item, "fixturenames", ()) or item.get_closest_marker("nodes")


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
