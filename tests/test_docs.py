"""The manual's links lead somewhere, and it shows every picture that it keeps."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def links():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./#-]+)\)", page.read_text()):
            name, _, anchor = target.partition("#")
            yield page.name, page.parent / name if name else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    assert not [
        (page, path.name, anchor)
        for page, path, anchor in links()
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def test_every_page_and_picture_is_linked():
    assert {*ROOT.glob("docs/images/*"), *PAGES[1:]} <= {path for _, path, _ in links()}
