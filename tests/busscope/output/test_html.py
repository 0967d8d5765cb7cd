from html.parser import HTMLParser

from busscope.dissect import Field, Layout, Tracker
from busscope.registry import DISSECTORS, installed
from tests.busscope.dissect.toy import toy


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src") or name.startswith("on")]

    def handle_data(self, data):
        self.text += f"{data}\n"


def test_the_page_has_every_part_and_needs_nothing_else(cli, samples, tmp_path):
    cli("analyze", samples / "ioc002_short_circuit.log", "--bitrate", 1_000_000, "--html", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    for words in (
        "2 errors",
        "ioc002 · Module 3",
        "Also, at 10.106 s",
        "source_current=4200 mA",
        "busiest second",
        "Median",
    ):
        assert words in page.text
    assert "svg" in page.tags
    assert page.links
    assert all(link.startswith("#finding") for link in page.links)


class Noisy(Tracker):
    def scan(self, frames):
        self.each(frames, self.complain)

    def complain(self, frame):
        summary = f"<script>x{frame.number}x</script>" + '"' * 2000
        cause = self.instant("malformed", "warning", summary, node=frame.number, frame=frame)
        for _ in range(3):
            cause = self.instant("fault", "error", summary, node=frame.number, cause=cause)


def test_markup_in_names_stays_text_and_the_page_stays_small(cli, tmp_path, monkeypatch):
    layout = Layout("<b>m</b>", [Field("<img src=x onerror=alert(1)>", byte=0)])
    monkeypatch.setitem(installed(DISSECTORS).classes, "toy", toy(Noisy, layout=layout))
    (tmp_path / "a.log").write_text("".join(f"({n}.0) <iframe> 7A0#01\n" for n in range(600)))
    assert cli("analyze", tmp_path / "a.log", "--html", tmp_path / "r.html").code == 0
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "img", "iframe", "b"}
    assert "<script>x0x</script>" in page.text
    assert (tmp_path / "r.html").stat().st_size < 5_000_000


def test_a_log_named_by_mistake_is_not_overwritten(cli, samples, tmp_path):
    (tmp_path / "b.log").write_text("precious")
    assert cli("analyze", samples / "ioc002_healthy.log", "--html", tmp_path / "b.log").code == 2
    assert (tmp_path / "b.log").read_text() == "precious"
