"""What the terminal repeats, and which colour a group gets."""

from bids_physync.pipeline.steps import Outcome
from bids_physync.pipeline.terminal import Terminal
from bids_physync.reports.palette import cell_looks


def warned(capsys, verbosity):
    terminal = Terminal(verbosity)
    for person in range(6):
        terminal.tell(Outcome({f"sub-{person}: short": "short", f"sub-{person}: own": f"own {person}"}))
    return capsys.readouterr().err


def test_a_warning_common_to_all_does_not_bury_the_others(capsys):
    text = warned(capsys, 0)
    assert (text.count("short"), text.count("Further runs"), text.count("own")) == (2, 1, 6)
    assert warned(capsys, 1).count("short") == 6


def test_a_group_keeps_its_look_and_no_two_cells_share_one():
    order = ["control", "MCS", "UWS"]
    assert cell_looks(["UWS"], order) == [2]
    assert cell_looks(["control", "control", "UWS", "unknown"], order) == [0, 3, 2, 4]
