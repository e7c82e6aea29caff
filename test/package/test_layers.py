"""Data flows one way: a layer imports only those before it."""

import ast

from support import ROOT

PACKAGE = ROOT / "udsmpc_ros"
LAYERS = [
    {"errors", "text"},
    {"arrays"},
    {"config"},
    {"data"},
    {"learning"},
    {"mpc", "plants"},
    {"controller"},
    {"nodes", "offline"},
    {"cli", "__init__"},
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
