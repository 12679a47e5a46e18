"""Results cannot be changed, and show and tabulate what they hold."""

import copy
import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aggcore as ac
from aggcore.results import Result

PUBLIC = [getattr(ac, name) for name in ac.__all__]
RESULTS = [item for item in PUBLIC if isinstance(item, type) and issubclass(item, Result)]


@pytest.mark.parametrize("kind", RESULTS, ids=lambda kind: kind.__name__)
def test_every_result_is_a_frozen_dataclass(kind):
    names = [field.name for field in dataclasses.fields(kind)]
    result = kind(*range(len(names)))
    assert getattr(dataclasses.replace(result, **{names[0]: 7}), names[0]) == 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(result, names[0], 7)


def test_a_result_can_be_extended_as_any_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Noted(ac.Accuracy):
        note: str = ""

    noted = Noted(3, 1.1, 1.1, 1.05, 1.2, note="spring")
    assert (noted.note, noted.verdict) == ("spring", "growth")


@pytest.mark.parametrize(
    "result",
    [
        ac.Accuracy(3, 1.1, 1.1, 1.0000099, 1.2000001),
        ac.GrowthBounds(1.1, 1.0000099, 1.2000001),
    ],
)
def test_guaranteed_bounds_are_shown_rounded_outwards_and_tabulated_whole(result):
    shown = dict(line.split() for line in repr(result).splitlines()[1:])
    assert (shown["lower"], shown["upper"], shown["verdict"]) == ("1", "1.20001", "growth")
    assert "stderr" not in shown
    row = result.to_frame().iloc[0]
    assert (row["lower"], row["upper"], row["verdict"]) == (1.0000099, 1.2000001, "growth")


def test_simulated_bounds_show_their_scale_and_standard_error():
    shown = repr(ac.GrowthBounds(-0.2, -0.3, -0.1, stderr=0.06))
    assert "log growth per step" in shown
    assert shown.split()[-4:] == ["stderr", "0.06", "verdict", "undecided"]


def test_an_envelope_has_a_column_for_each_bound_of_each_state():
    lower = ac.LabelledArray(np.arange(6.0).reshape(3, 2), ("young", "old"))
    table = ac.Envelope(lower, ac.LabelledArray(lower + 1, lower.labels)).to_frame()
    assert list(table) == ["lower: young", "lower: old", "upper: young", "upper: old"]
    assert_array_equal(table.loc[2], [4, 5, 5, 6])


def test_a_long_table_is_shown_by_its_two_ends():
    lines = repr(ac.LabelledArray(np.arange(100.0), [f"s{i}" for i in range(100)])).split(
        "\n"
    )
    assert [line.split()[0] for line in lines[14:17]] == ["s14", "...", "s85"]
    assert lines[-1].split() == ["s99", "99"]


def test_a_deep_copy_keeps_its_labels_and_shares_no_numbers():
    model = ac.age_patch_model(
        [[0, 0], [3, 2]], [[0.2, 0.5]], [[0.7, 0.1], [0.3, 0.9]], k=3
    )
    found = model.compare([1, 2, 3, 4], 2)
    twin = copy.deepcopy(found)
    assert twin.names == ("age 1", "age 2")
    assert_array_equal(twin.full, found.full)
    assert not np.shares_memory(twin.full, found.full)
