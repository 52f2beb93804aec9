"""The docs' pages, as the blocks, spans and commands that they show."""

import re
import shlex
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_in(text):
    """(language, content) of each piece of code, in order. A span within a sentence has no language."""
    for token in MarkdownIt().enable("table").parse(text):
        if token.type == "fence":
            yield token.info or "text", token.content
        yield from ((None, span.content) for span in token.children or () if span.type == "code_inline")


def commands_in(block):
    """The words of each command in a block of shell, without comments and redirected output."""
    for line in block.replace("\\\n", " ").splitlines():
        for part in re.split(r" (?:&&|\|) ", re.sub(r"(^|\s)#.*| > \S+", "", line)):
            if part.strip():
                yield shlex.split(part)


def steps_of(page):
    """What a reader does: each command's words, and `["write", name, content]` for each file.

    A file has the last name of its kind that the page gave before it.
    """
    names = {}
    for language, content in code_in((ROOT / "docs" / page).read_text(encoding="utf-8")):
        if language is None:
            names[content.rpartition(".")[2]] = content
        elif language == "sh":
            yield from commands_in(content)
        else:
            yield ["write", names[language], content]
