"""`compile --for`, which shapes pulses on a control system's clock."""

import networkx as nx
import pytest

from fockstack.devices.loading import load_device
from fockstack.export.exporting import device_for
from fockstack.export.targets.qick_board import STAND_INS
from fockstack.pulses.schedule import Schedule


@pytest.mark.parametrize("board", STAND_INS)
def test_a_stand_in_board_is_taken_by_name(cli, tmp_path, board):
    problem, output = tmp_path / "node.graphml", tmp_path / "node.json"
    nx.write_graphml(nx.empty_graph(1), problem)
    outcome = cli("compile", problem, "-k", 2, "--for", "qick", "--board", board, "-o", output)
    assert outcome.code == 0, outcome.err
    wanted = device_for(load_device("grid", 1), "qick", board=board)
    assert Schedule.load(output).device.timing == wanted.timing
