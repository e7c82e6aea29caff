"""Data flows one way: a layer imports only those before it."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "udsmpc_ros"
LAYERS = [
    {"errors", "significance", "text"},
    {"arrays"},
    {"config"},
    {"data"},
    {"learning"},
    {"guarantee", "mpc", "plants"},
    {"tuning"},
    {"controller"},
    {"nodes", "offline"},
    {"cli", "__init__"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports():
    """(the importing layer, the parts of the imported name), also from within functions."""
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield layer, node.module.split(".")


def test_each_layer_imports_only_earlier_ones():
    edges = {
        (layer, [*name, "__init__"][1]) for layer, name in imports() if name[0] == "udsmpc_ros"
    }
    assert ("mpc", "learning") in edges
    assert not {(a, b) for a, b in edges if a != b and RANK[b] >= RANK[a]}


def test_only_the_nodes_import_ros():
    ros = ("rclpy", "_msgs", "_srvs", "_interfaces")
    assert {layer for layer, name in imports() if name[0].endswith(ros)} == {"nodes"}


def test_no_files_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in paths:
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in paths else node.module for module in inner}
    assert "udsmpc_ros.config.checks" in graph["udsmpc_ros.config.schema"]
    TopologicalSorter(graph).prepare()  # It raises CycleError, and names the circle.
