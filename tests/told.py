"""The notes that a command told, in each of the places where a user meets them."""

import html
import re


def notes_in_terminal(result):
    assert result.returncode == 0, result.stderr
    return [line.removeprefix("Note: ") for line in result.stderr.splitlines() if line.startswith("Note: ")]


def notes_in_report(folder):
    page = (folder / "report.html").read_text()
    listed = page.partition('id="notes">')[2].partition("</ul>")[0]
    return [html.unescape(note) for note in re.findall(r"<li[^>]*>([^<]*)</li>", listed)]
