"""A DataFrame is read under the same checks as a file."""

import numpy as np
import pandas as pd
import pytest

from lowfilt_study.errors import InputError
from lowfilt_study.tables import Dialect, from_frame

DATES = pd.DatetimeIndex(["2024-01-31 10:00:00", "2024-01-31 10:00:01.5"])
X = [1.0, np.nan]

FRAMES = {
    "numbers": pd.DataFrame({"Time": [0, 1.5], "x": X}),
    "nullable": pd.DataFrame({"t": [0, 1.5], "x": pd.array([1, None], dtype="Int64")}),
    "text": pd.DataFrame({"time": ["0", "1,5"], "x": ["1", "n/a"]}),
    "objects": pd.DataFrame({"time": list(DATES), "x": [1, None]}, dtype=object),
    "categories": pd.DataFrame({"time": [0, 1.5], "x": pd.Categorical(X)}),
    "datetimes": pd.DataFrame({"time": DATES, "x": X}),
    "zones": pd.DataFrame({"time": DATES.tz_localize("UTC"), "x": X}),
    "date and clock": pd.DataFrame({"date": DATES.normalize(), "time": DATES.time, "x": X}),
    "timedeltas": pd.DataFrame({"time": DATES - DATES[0], "x": X}),
    "datetime index": pd.DataFrame({"x": X, "T": [20, 21]}, index=DATES),
    "named datetime index": pd.DataFrame({"x": X}, index=DATES.rename("when")),
    "named index": pd.DataFrame({"x": X}, index=pd.Index([0, 1.5], name="t")),
    "index and column": pd.DataFrame({"time": [0, 1.5], "x": X}).set_index("time", drop=False),
    "empty row": pd.DataFrame({"time": [0, None, 1.5], "x": [1, None, None]}),
}


@pytest.mark.parametrize("form", FRAMES)
def test_form(form):
    table = from_frame(FRAMES[form], values=["x"])
    assert table.seconds.tolist() == [0, 1.5]
    np.testing.assert_array_equal(table.values[:, 0], X)


def test_times_to_show():
    assert from_frame(FRAMES["datetimes"], values=["x"]).times.equals(DATES)


def test_durations_keep_their_origin():
    frame = pd.DataFrame({"time": pd.to_timedelta([5, 6], unit="s"), "x": X})
    assert from_frame(frame, values=["x"]).seconds.tolist() == [5, 6]


def test_whole_numbers_under_a_time_format():
    frame = pd.DataFrame({"date": [20240131, 20240201], "x": X})
    table = from_frame(frame, values=["x"], dialect=Dialect(time_format="%Y%m%d"))
    assert table.seconds.tolist() == [0, 86400]


def test_sorting_and_sentinels_leave_the_frame_alone():
    frame = pd.DataFrame({"time": [2.0, 1.0], "x": [-999.0, 1.0]}, index=["a", "b"])
    before = frame.copy()
    table = from_frame(frame, values=["x"], dialect=Dialect(sort=True, missing=("-999",)))
    np.testing.assert_array_equal(table.values[:, 0], X)
    assert table.place(0) == "the DataFrame, row 1 (index b)"
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"time": [1, 0], "x": X}, "row 1.*backwards.*--sort"),
        ({"time": [DATES[0], pd.NaT], "x": [1, 2]}, "row 1.*time is missing"),
        ({"time": [0, 1], "x": [1, np.inf]}, "row 1.*infinite"),
        ({"time": [0, 1], "x": [1, "oops"]}, "row 1.*'oops'"),
        ({"time": [0, 1], "x": [True, False]}, "row 0.*not a number"),
        ({"time": [0, 1], "x": [1j, 2]}, "row 0.*not a number"),
        ({"time": [0, 1], "x": DATES}, "row 0.*not a number"),
        ({"x": X}, "--time"),
        ({"time": [], "x": []}, "no data rows"),
    ],
)
def test_refusal(columns, expected):
    with pytest.raises(InputError, match=expected):
        from_frame(pd.DataFrame(columns), values=["x"])
