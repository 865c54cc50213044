"""Write an experiment's tables into the results pages, between that experiment's markers."""

import re
from collections.abc import Iterable
from pathlib import Path

from filelock import FileLock

from coreg.archive import atomic_write
from coreg.errors import InputError

PAGES = Path(__file__).parents[1] / "docs/results"
BLOCK = re.compile(r"^<!-- tables: (\w+) -->\n(.*?)^<!-- end -->$", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"!\[[^]]*\]\(([\w.]+)\)")


def with_version_line(name: str, version: str, tables: Iterable[str]) -> str:
    """Return a block's content: the tables, and a line naming the experiment and version."""
    return "\n\n".join([*tables, f"*`{name}`, measured with coreg {version}.*\n"])


def blocks_in(pages: Path) -> list[tuple[str, Path]]:
    """Return each block's experiment and page."""
    return [
        (block[1], page)
        for page in sorted([*pages.glob("*.md"), *pages.parent.glob("gpu.md")])
        for block in BLOCK.finditer(page.read_text(encoding="utf-8"))
    ]


def page_of(name: str, pages: Path) -> Path:
    found = [page for each, page in blocks_in(pages) if each == name]
    if len(found) != 1:
        raise InputError(f"{pages}: needs one block <!-- tables: {name} -->, and has {len(found)}")
    return found[0]


def publish(name: str, content: str, work: Path, pages: Path) -> None:
    """Replace the block's content, and copy the pictures that it shows from `work`."""
    for picture in _PICTURE.findall(content):
        with atomic_write(pages / picture) as file:
            file.write((work / picture).read_bytes())
    block = f"<!-- tables: {name} -->\n\n{content}\n<!-- end -->"
    with FileLock(pages / ".lock"):  # another process may be writing another block of the page
        page = page_of(name, pages)
        old = page.read_text(encoding="utf-8")
        with atomic_write(page) as file:
            file.write(BLOCK.sub(lambda hit: block if hit[1] == name else hit[0], old).encode())
