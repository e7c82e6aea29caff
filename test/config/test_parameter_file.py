import pytest
from support import PAPER

from udsmpc_ros import Config, ConfigError
from udsmpc_ros.config.parameter_file import read_assignment, read_parameters

CLEAN = PAPER.read_text()


def load(tmp_path, content):
    path = tmp_path / "rig.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Config.from_yaml(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("# 20 °C\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  ", "\xa0\xa0"),
        CLEAN.replace("\n", " \t\n"),
        "---\n" + CLEAN + "...\n",
        CLEAN.replace("1.0e-5", "1e-5").replace("1.0e+5", "100000").replace("true", "True"),
        CLEAN.replace("/**", "udsmpc_controller"),
        CLEAN.replace("/**", "/rig/udsmpc_controller"),
        CLEAN.replace("model: {offset: false}", "model.offset: no"),
    ],
    ids=range(13),
)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, content):
    assert load(tmp_path, content) == Config.from_yaml(PAPER)


def test_signals_may_be_called_y_and_n(tmp_path):
    assert load(tmp_path, CLEAN.replace("x1", "y").replace("x2", "n")).states == ("y", "n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("/**", "my_mpc"), "for /my_mpc, and none for udsmpc_controller"),
        (CLEAN.replace("ros__p", "ros_p"), "not under a node name"),
        (CLEAN + "    period: 1\n", "period is set twice"),
        (CLEAN + "    seed:\n", "seed has no value"),
        (CLEAN + "    risk: {rate: 0,05}\n", "decimal point"),
        (CLEAN + "    risk: {rate:0.05}\n", "space after the colon"),
        (CLEAN + "    blocks: [[1, 2], [2]]\n", "nests a list"),
        (CLEAN.replace("    period", "\tperiod"), "not tabs"),
        ("", "no node"),
        ("a: " + "[" * 5000, "nests deeper"),
        ("a: &a {b: *a}", "expands past"),
        ("#" * 1_000_001, "1,000,000 bytes"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, message):
    with pytest.raises(ConfigError, match=rf"rig\.yaml: .*{message}"):
        load(tmp_path, content)


def test_a_full_name_picks_its_own_section(tmp_path):
    path = tmp_path / "two.yaml"
    section = "{}:\n  ros__parameters: {{seed: {}}}\n"
    path.write_text(section.format("/a/node", 1) + section.format("/b/node", 2))
    assert read_parameters(path, "/b/node") == {"seed": 2}
    with pytest.raises(ConfigError, match="none for /node"):
        read_parameters(path, "/node")


def test_paths_count_from_the_files_folder(tmp_path):
    assert load(tmp_path, CLEAN + "    data: log.csv\n").data == str(tmp_path / "log.csv")


def test_assignments_are_read_as_a_file_is():
    assert read_assignment("risk.beta:=1e-5", ":=") == {"risk.beta": 1e-5}
    assert read_assignment("states=[y, n]", "=") == {"states": ["y", "n"]}
    assert read_assignment("risk={beta: 0.1}", "=") == {"risk.beta": 0.1}
    for text in ("seed", "seed="):
        with pytest.raises(ConfigError, match="seed"):
            read_assignment(text, "=")
