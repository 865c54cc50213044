"""The manual's links lead somewhere, and its commands are ones that the parser takes."""

import re
import shlex

import pytest

from coreg.cli.main import build_parser
from tests.support.paths import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []


def test_every_page_that_the_code_names_exists():
    files = [
        path for ending in ("py", "toml", "jinja") for path in ROOT.glob(f"coreg/**/*.{ending}")
    ]
    named = {
        name for path in files for name in re.findall(r"docs/\S+\.md", path.read_text("utf-8"))
    }
    assert named and [name for name in named if not (ROOT / name).is_file()] == []


def test_every_command_is_understood():
    text, parser = "\n".join(page.read_text("utf-8") for page in PAGES), build_parser()
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    commands = re.findall(r"^ *coreg (.*)", blocks, re.MULTILINE)
    assert commands
    for command in commands:
        try:
            parser.parse_args(shlex.split(command, comments=True))
        except SystemExit:
            pytest.fail(f"coreg {command}")
