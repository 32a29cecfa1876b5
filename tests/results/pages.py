"""Reads a report as a browser would, for tests."""

from html.parser import HTMLParser

ODD_NAMES = [
    "<b>North & South</b>",
    r"$\unknown{ costs $5",
    "_\"quoted\" 'name'",
    "東京\x07\ud800 1.23456",
    "long " * 2000,
]


class Page(HTMLParser):
    """The tags, attributes and text of some HTML, whose elements must nest properly."""

    def __init__(self, html):
        super().__init__()
        self.open, self.tags, self.attributes, self.texts = [], [], [], []
        self.feed(html)
        self.close()
        assert not self.open
        self.text = "\n".join(text for _, text in self.texts)

    @classmethod
    def of(cls, reported, folder):
        """The report of a Result or a Comparison."""
        reported.report(folder / "report.html")
        return cls((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        if tag != "meta":
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if self.open and self.open[-1] != "style" and data.strip():
            self.texts.append((self.open[-1], data))

    def within(self, tag):
        """The texts that stand directly in elements of one kind."""
        return [text for inner, text in self.texts if inner == tag]
