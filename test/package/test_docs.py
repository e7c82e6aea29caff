import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from udsmpc_ros import Config
from udsmpc_ros.config.settings_page import page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


def test_the_settings_page_is_current():
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == page(), "Run make docs."


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert names["x"][0] > 0.5


@pytest.mark.long
@pytest.mark.nodes
def test_the_walk_through_runs_command_by_command(tmp_path):
    """Each command must print the labels that the page shows, and any verdict on it."""
    path = ROOT / "docs" / "first_rig.md"
    (tmp_path / "rig.yaml").write_text(blocks(path, "yaml")[0], encoding="utf-8")
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    modules = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PATH": tools, "PYTHONPATH": modules}
    for command, shown in zip(blocks(path, "bash"), blocks(path, "text"), strict=True):
        printed = subprocess.check_output(command.split(), cwd=tmp_path, env=environment, text=True)
        for line in filter(None, shown.splitlines()):
            assert line.strip().split("  ")[0] in printed
    assert "kept as promised" in printed


def test_the_parameter_files_load(tmp_path):
    files = [block for path in PAGES for block in blocks(path, "yaml")]
    assert files
    for text in files:
        (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
        assert Config.from_yaml(tmp_path / "rig.yaml").states


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    assert path == PAGES[0] or f"docs/{path.name}" in PAGES[0].read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            plain = (re.sub(r"[^\w -]", "", heading.lower()) for heading in headings)
            assert anchor in [heading.replace(" ", "-") for heading in plain]
