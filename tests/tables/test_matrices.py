"""A matrix reads the same however it was laid out, or the error names the cell."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import aggcore as ac

A = [[0, 4], [0.25, 0.5]]
NAMES = ("young", "old")


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,4\n0.25,0.5", None),
        ("Teasel\n\n0,4\n\n0.25,0.5\n\nSource: invented", None),
        (",,\n,0,4,\n,0.25,0.5,\n", None),
        ("  0     4\n  0.25  0.5 \n", None),
        ("0;4\n0,25;0,5\n", None),
        ("[0 4 0.25 0.5]", None),
        ("[0 4; 0.25 0.5]", None),
        ('"[0 4 0.25 0.5]"\n', None),
        ("young,old\n0,4\n0.25,0.5", NAMES),
        ("young,0,4\nold,0.25,0.5", NAMES),
        (",young,old\nyoung,0,4\nold,0.25,0.5", NAMES),
        ("stage,young,old\nold,0.25,0.5\nyoung,0,4", NAMES),
        ("Stage , YOUNG , Old\nyoung,0,4\nold,25%,50 %", NAMES),
        ("young,old,stage\n0,4,young\n0.25,0.5,old", NAMES),
        ("stage,young,old,notes\nyoung,0,4,guess\nold,0.25,0.5,", NAMES),
        (",this year,\n,young,old\nyoung,0,4\nold,0.25,0.5", NAMES),
        ("age,1,2\n1,0,4\n2,0.25,0.5", ("1", "2")),
        (",1,2+\n1,0,4\n2+,0.25,0.5", ("1", "2+")),
        (",0,1\n0,0,4\n1,0.25,0.5", None),
        # As R's write.csv, write.csv2, write.table and print lay a matrix out.
        ('"","V1","V2"\n"1",0,4\n"2",0.25,0.5\n', None),
        ('"","young","old"\n"1",0,4\n"2",0.25,0.5\n', NAMES),
        ('"";"young";"old"\n"young";0;4\n"old";0,25;0,5\n', NAMES),
        ('"a b" "c d"\n"a b" 0 4\n"c d" 0.25 0.5\n', ("a b", "c d")),
        ('"V1" "V2"\n"1" 0 4\n"2" 0.25 0.5\n', None),
        ('"","X0.4","X5."\n"0-4",0,4\n"5+",0.25,0.5\n', ("0-4", "5+")),
        ("     [,1] [,2]\n[1,] 0.00  4.0\n[2,] 0.25  0.5\n", None),
    ],
)
def test_layouts(text, labels):
    matrix = ac.read_matrix(text)
    assert (matrix.tolist(), matrix.labels, matrix.rows) == (A, labels, labels)


@pytest.mark.parametrize("text", ["0.5\n", "[0.5]", "a\n0.5", "a,0.5\n", ",a\na,0.5"])
def test_one_state(text):
    assert ac.read_matrix(text).tolist() == [[0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,4\n,0.5", "row 2, column 1: the value is missing"),
        (",4\n0.25,0.5", "row 1, column 1: the value is missing"),
        (",0.5\n0.5,0.3", "row 1, column 1: the value is missing"),
        ("0,4\n\n0.25,", "row 3, column 2: the value is missing"),
        ("NA,NA\nNA,1", "row 1, column 1: the value is missing"),
        ("[0 4 NA 0.5]", "row 2, column 1: the value is missing"),
        ("a,b,stage\n0,x,a\n1,0,b", "row 2, column 2: 'x' is not a number"),
        ("0,-4\n0.25,0.5", "row 1, column 2: '-4' is not a rate"),
        ("0,1e999\n0.25,0.5", "row 1, column 2: '1e999' is not a rate"),
        ("0,4\n0,25,0.5", "row 2: it has 3 entries"),
        ("0,4,1\n0.25,0.5,1", "2 x 3 entries"),
        ("s,a,b,c\na,0,4,1\nb,1,0,1", "column 'c': no row has this name"),
        ("a,b,c\n0,4,1\n1,0,1", "2 x 3 entries"),
        ("[0 4 0.25]", "lists 3 entries"),
        ("[]", "lists 0 entries"),
        ("a,b,c\n", "must be square"),
        (",a,a\na,0,4\nb,1,0", "row 1, column 3: the label 'a' is repeated"),
        (",a,b\na,0,4\n,1,0", "row 3, column 1: the label is blank"),
        (",a,b\na,0,4\nc,1,0", "row 3: its label 'c' is not among"),
    ],
)
def test_errors_name_the_place(text, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.read_matrix(text)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("0,1\n0,4\n0.25,0.5", {"labels": "columns"}),
        ("1,0,4\n2,0.25,0.5", {"labels": "rows"}),
        ("0,1,2\n1,0,4\n2,0.25,0.5", {"labels": "both"}),
        (",y,o\nyoung,0,4\nold,0.25,0.5", {"labels": "both"}),
        ("from/to,a,b\na,0,0.25\nb,4,0.5", {"transpose": True}),
        ("from/to,a,b\na,0,4\nb,0.25,0.5", {"transpose": False}),
    ],
)
def test_an_ambiguous_layout_names_the_option_that_settles_it(text, option):
    with pytest.raises(ac.ModelError, match=f"{next(iter(option))}="):
        ac.read_matrix(text)
    assert ac.read_matrix(text, **option).tolist() == A


def test_data_frames():
    labelled = pd.DataFrame(A, index=NAMES, columns=NAMES)
    for frame in (
        labelled,
        labelled.iloc[::-1],
        labelled.reset_index(),
        labelled.reset_index(drop=True),
        pd.read_csv(io.StringIO(labelled.to_csv())),
        ac.read_matrix(labelled).to_frame(),
    ):
        matrix = ac.read_matrix(frame)
        assert (matrix.tolist(), matrix.labels) == (A, NAMES)
    assert ac.read_matrix(pd.DataFrame(A)).labels is None
    assert ac.read_matrix(pd.DataFrame([[0.5]])).tolist() == [[0.5]]
    with pytest.raises(ac.ModelError, match="row 'old'.*missing"):
        ac.read_matrix(labelled.replace(0.25, np.nan))


@pytest.mark.parametrize("text", ["0,0,2\n0.5,0,0\n0,0.5,0", "0,4\n1,0.5"])
def test_a_first_row_that_pandas_took_for_a_header_is_refused(text):
    with pytest.raises(ac.ModelError):
        ac.read_matrix(pd.read_csv(io.StringIO(text)))


@given(
    values=st.integers(2, 5).flatmap(
        lambda n: arrays(float, (n, n), elements=st.floats(0, 1e6))
    ),
    style=st.sampled_from([(",", "."), ("\t", "."), (";", ","), (" ", "."), ("|", ".")]),
    header=st.booleans(),
    index=st.booleans(),
)
def test_whatever_pandas_writes_is_read_back_exactly(values, style, header, index):
    names = tuple(f"stage {i}, wet" for i in range(len(values)))
    text = pd.DataFrame(values, names, names).to_csv(
        sep=style[0], decimal=style[1], header=header, index=index, float_format="%.17e"
    )
    matrix = ac.read_matrix(text)
    assert matrix.tolist() == values.tolist()
    assert matrix.labels == (names if header or index else None)


@pytest.mark.filterwarnings("ignore:source (holds more than the matrix|may have one row)")
@given(st.lists(st.lists(st.sampled_from(["", "0", "1", "2", "a", "b", "NA", '"', "0.5"]))))
def test_any_table_gives_a_square_matrix_or_a_model_error(rows):
    try:
        matrix = ac.read_matrix("\n".join(map(",".join, rows)) + "\n")
    except ac.ModelError:
        return
    assert ac.MatrixModel(matrix).size == len(matrix)


def test_labels_stay_plain_text():
    page = ac.read_matrix("<b>x</b>,$y$\n0,4\n0.25,0.5")._repr_html_()
    assert "<b>" not in page
    assert "$y$" not in page


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("wet\n\n0,4\n0.25,0.5\n\ndry\n\n0,2\n0.25,0.5\n", ["wet", "dry"]),
        ("0,4\n0.25,0.5\n\n0,2\n0.25,0.5\n", ["1", "2"]),
    ],
)
def test_stacked_matrices_go_by_their_titles_or_else_by_number(text, keys):
    models = ac.read_models(text, by="block")
    assert list(models) == keys
    assert [model.matrix.tolist() for model in models.values()] == [A, [[0, 2], A[1]]]


def test_a_year_in_the_corner_leaves_the_case_of_labels_free():
    assert ac.read_matrix("2001,young,old\nYoung,0,4\nold,0.25,0.5\n").tolist() == A


def test_the_totals_of_a_lone_entry_are_known_by_their_label():
    text = ",a,b,{0}\na,2,0,2\nb,0,0,0\n{0},2,0,2\n"
    with pytest.warns(ac.ModelWarning, match="are the sums of the rest"):
        assert ac.read_matrix(text.format("Total")).tolist() == [[2, 0], [0, 0]]
    assert ac.read_matrix(text.format("c")).shape == (3, 3)
