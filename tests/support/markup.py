"""Text that looks like HTML, and a reader of pages."""

from html.parser import HTMLParser

MARKUP = "<script>alert(1)</script>{{7*7}}$x$&"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
