from datetime import datetime

import pytest

from busscope.sources.text import dates


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("Sat Sep 30 03:06:13.191 pm 2017", "2017-09-30 15:06:13.191"),
        ("Sam Sep 30 15:06:13.191 2017", "2017-09-30 15:06:13.191"),
        ("Sat Sep 30 15:06 pm 2017", "2017-09-30 15:06"),
        ("Fri May 18 12:14:42 AM 2012", "2012-05-18 00:14:42"),
        ("Fri May 18 12:14:42 pm 2012", "2012-05-18 12:14:42"),
        ("Mit Mär 6 1:02:03 2024", "2024-03-06 01:02:03"),
        ("Mi Mrz 6 01:02:03,5 nachm. 2024", "2024-03-06 13:02:03.5"),
        ("Die Dez 21 11:29:01 2004", "2004-12-21 11:29:01"),
        ("mar. févr. 6 10:00:00 2024", "2024-02-06 10:00"),
        ("mar. juil. 2 10:00:00 2024", "2024-07-02 10:00"),
        ("jeudi 1 août 2024 10:00:00", "2024-08-01 10:00"),
        ("Sun May 26 19:15:02 UTC 2019", "2019-05-26 19:15:02+00:00"),
        ("2019-05-26T19:15:02-05:30", "2019-05-26 19:15:02-05:30"),
        ("2019-05-26T19:15:02Z", "2019-05-26 19:15:02+00:00"),
        ("01.02.2024 10:00", "2024-02-01 10:00"),
        ("2/13/2024 10:00", "2024-02-13 10:00"),
    ],
)
def test_spellings(text, meant):
    assert dates.parse(text).isoformat() == datetime.fromisoformat(meant).isoformat()


@pytest.mark.parametrize(
    "text", ["", "01/02/2024 10:00", "Feb 30 10:00 2024", "Feb 3 2024", "Xyz 3 10:00 2024", "Feb 3 10:00 " + "9" * 30]
)
def test_what_is_unreadable_or_ambiguous_is_refused(text):
    with pytest.raises(ValueError, match="cannot read the date"):
        dates.parse(text)
