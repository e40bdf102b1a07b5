import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.support import write
from tests.tables.support import read, refused, said

FLAGS = "--kind put --spot 100 --strike 100 --rate 0 --vol 0.2"


def days(folder, date, expiry, flags=()):
    book = read(write(folder, f'date,expiry\n"{date}","{expiry}"\n'), [*FLAGS.split(), *flags])
    return book.faults.get(0) or book.values["maturity"][0] * 365


@pytest.mark.parametrize(
    "expiry",
    [
        *(
            "2026-03-20",
            "2026/3/20",
            "20260320",
            "20/03/2026",
            "3/20/2026",
            "3/20/26",
            "20.03.2026",
            "20-Mar-26",
        ),
        *("20MAR2026", "20 March 2026", "Mar 20th, 2026", "Fri Mar 20 2026", "Friday, March 20, 2026"),
        *("46101", "1773964800", "1773964800000", "2026-03-20 00:00:00", "2026-03-20 00:00:00+00:00"),
    ],
)
def test_the_usual_spellings_give_whole_days_across_a_change_of_clocks(expiry, tmp_path):
    assert days(tmp_path, "2026-01-15", expiry) == pytest.approx(64, abs=1e-12)


@pytest.mark.parametrize(
    "expiry", ["2026-02-30", "soon", "13/13/2026", "2026-03", "Ju 5 2026", "2026-03-20 25:00"]
)
def test_what_is_not_a_date_fails_its_row(expiry, tmp_path):
    assert days(tmp_path, "2026-01-15", expiry) == f"expiry is not a date: '{expiry}'"


def test_day_and_month_are_told_apart_by_another_cell_or_by_the_flag(tmp_path):
    with refused(r"'03/04/2026' in expiry .* --date-order"):
        days(tmp_path, "2026-01-15", "03/04/2026")
    assert days(tmp_path, "2026-01-15", "03/04/2026", ["--date-order", "dmy"]) == pytest.approx(78)
    assert days(tmp_path, "15/01/2026", "03/04/2026") == pytest.approx(78)
    assert days(tmp_path, "01/15/2026", "03/04/2026") == pytest.approx(48)


@pytest.mark.parametrize(
    "date",
    [
        *("2026-03-20 10:30", "2026-03-20T14:30:00Z", "2026-03-20T20:00:00+05:30", "1774017000"),
        *("March 20, 2026 at 10:30 AM EDT", "March 20, 2026 at 3:30 PM GMT+1", "3/20/2026 10:30 am"),
    ],
)
def test_a_time_of_day_counts_to_the_close_in_new_york(date, tmp_path):
    assert days(tmp_path, date, "2026-03-20") * 24 == pytest.approx(5.5)
    assert "16:00 America/New_York" in said(tmp_path / "book.csv", FLAGS)


def test_another_close_and_a_separate_column_of_times(tmp_path):
    flags = ["--closing-time", "17:30 Europe/Berlin"]
    assert days(tmp_path, "2026-03-20T14:30:00Z", "2026-03-20", flags) * 24 == pytest.approx(2)
    path = write(tmp_path, "date,time,expiry\n2026-03-20,15:45,2026-03-20\n")
    assert read(path, FLAGS).values["maturity"] * 365 * 24 == pytest.approx([0.25])


def test_typed_timestamps_agree_with_datetime(tmp_path):
    seconds = np.random.default_rng(0).integers(0, 365 * 86400, 200).tolist()
    dates = [dt.datetime(2025, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=s) for s in seconds]
    close = dt.datetime(2026, 7, 17, 16, tzinfo=ZoneInfo("America/New_York"))
    pq.write_table(
        pa.table({"date": dates, "expiry": [close.date()] * 200}), path := tmp_path / "book.parquet"
    )
    expected = [(close - date) / dt.timedelta(days=365) for date in dates]
    np.testing.assert_allclose(read(path, FLAGS).values["maturity"], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("Maturity,date\n2026-03-20,2026-01-15", 64),
        ("DTE\n64", 64),
        ("T_years,expiration,date\n0.5,2026-03-20,2026-01-15", 64),
        ("maturity,expiration,date\n1,2026-03-20,2026-01-15", 365),
    ],
)
def test_which_column_gives_the_maturity(contents, expected, tmp_path):
    assert read(write(tmp_path, contents), FLAGS).values["maturity"] * 365 == pytest.approx([expected])


def test_an_expiry_alone_asks_for_the_date(tmp_path):
    with refused("give --date"):
        read(write(tmp_path, "expiry,lastTradeDate\n2026-03-20,2026-01-02\n"), FLAGS)
