"""What a resource table may say of a control, and what it is told when it says too little."""

import pytest

from quickflex_core import InputError, prepare_grid

BANK = {"id": "bank", "kind": "capacitor", "bus": 3, "step_mvar": 0.1, "max_position": 3}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([{"id": "line:1", "max_position": 4}], "line:1 no steps, so it needs 'step_percent'"),
        ([{"id": "line:99", "step_percent": 1}], "no branch or control 'line:99'"),
        ([{"kind": "reactor", "bus": 3}], "a new reactor needs a 'bus' and a 'step_mvar'"),
        ([BANK | {"max_p_mw": 1}], "max_p_mw does not apply to bank"),
        ([BANK, {"id": "shunt:bank", "max_position": 5}], "has only the positions 0 to 3"),
    ],
)
def test_a_wrong_row_is_refused_with_its_cause(rows, cause):
    with pytest.raises(InputError, match=cause):
        prepare_grid("five_bus", {"resources": rows})


def test_a_later_row_narrows_a_controls_range():
    grid = prepare_grid("five_bus", {"resources": [BANK, {"id": "shunt:bank", "max_position": 1}]})
    (bank,) = grid.controls[0].members
    assert (bank.low, bank.high) == (0, 1)
