import pytest

from pyocryst import InputError, load_case


def schedules(tmp_path, text, overrides=None):
    (tmp_path / "u.csv").write_text(text, encoding="utf-8")
    return load_case("two-stage-msmpr", overrides).with_inputs(tmp_path / "u.csv").schedules


def test_a_row_holds_until_the_next_and_other_inputs_keep_their_values(tmp_path):
    found = schedules(tmp_path, "Time (min),T Feed (°C)\n0,50\n10,45\n")
    assert [found["T_feed"](t) for t in (0, 599, 600, 1e6)] == pytest.approx([323.15, 323.15, 318.15, 318.15])
    assert found["F_feed"] == 2e-5


def test_a_table_replaces_the_schedule_of_the_case(tmp_path):
    found = schedules(tmp_path, "time,T_feed\n0,320\n1200,320\n", {"feed.temperature": [[0, 320], [900, 310]]})
    assert found["T_feed"](1000) == 320


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,F_feed\n0,1\n", 'no "time" column'),
        ("time,F_fed\n0,1\n", '"F_fed" is no input'),
        ("time,pH\n0,1\n", "no column is an input"),
        ("time,F_feed\n0,1\n0,2\n", "line 3: time does not rise"),
        ("time,F_feed\n-5,1\n", "line 2: time -5 is before the run"),
        ("time,F_feed\n0,1\n5,\n", "line 3: F_feed has no finite value"),
        ("time,F_feed\n0,1\n5,-1\n", "line 3, F_feed: .*0 or more"),
        ("time,T_feed\n0,50\n", r'title the column "T_feed \(degC\)"'),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"u\.csv.*{message}"):
        schedules(tmp_path, text)
