"""The check that `make lint` runs on private members finds them."""

from private_members import trespasses


def test_a_private_member_of_another_room_is_reported(tmp_path):
    for room, code in {
        "lower": "class Fit:\n    _secret = 1\n\n\ndef _helper(): ...\n\n\nFit._secret\n",
        "upper": "from ..lower.a import Fit, _helper\n\nFit._secret, Fit._replace\n",
    }.items():
        (tmp_path / room).mkdir()
        (tmp_path / room / "a.py").write_text(code)
    found = sorted(line.partition("a.py:")[2] for line in trespasses(tmp_path))
    assert found == ["1: _helper is private to lower", "3: _secret is private to lower"]
