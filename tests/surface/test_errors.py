import pickle
from pathlib import Path

import pytest

from rillwatch_surface import InputError, Parameter, read_rain


def test_a_refusal_names_its_option_as_a_flag_or_as_a_field_and_leaves_the_users_words_alone(tmp_path):
    (path := tmp_path / "gauge.csv").write_text(
        "time,rain --a (mm),rain {b} (mm)\n2021-07-24 12:00,0.2,0.4\n2021-07-24 12:05,0.6,0.2\n"
    )
    with pytest.raises(InputError) as caught:
        read_rain(path)
    error = pickle.loads(pickle.dumps(caught.value))
    said = "several columns may be rain. Name one with {}: rain --a (mm); rain {{b}} (mm)"
    assert (error.parameter, error.file, error.cause) == ("column", str(path), said.format("--column"))
    assert str(error.worded()) == "gauge.csv: " + said.format("“column”")


def test_a_refusal_may_be_of_an_option_or_of_nothing_but_its_cause():
    error = InputError(Parameter("date_order"), "does not suit ", Path("/far/away.csv"))
    assert str(error) == "--date-order: does not suit /far/away.csv"
    assert str(error.worded()) == "“date_order”: does not suit away.csv"
    assert str(InputError("", "the two do not overlap")) == "the two do not overlap"
