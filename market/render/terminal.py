"""A page in the terminal. Everything is printed as plain text, never as markup."""

import re
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from market.render.page import Chapter, Heading, Page, Table

_STYLES = {"agrees": "green", "differs": "red", "inconclusive": "yellow", "unstable": "red"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(words: str, style: str = "") -> Text:
    """Return text in which no character can command the terminal."""
    return Text(_CONTROL.sub(lambda found: repr(found[0])[1:-1], words), style)


def _table(table: Table) -> RichTable:
    headed = table.columns != ("Name", "Value")
    drawn = RichTable(
        box=box.SIMPLE_HEAD, show_header=headed, show_edge=False, padding=(0, 0, 0, 1)
    )
    for column in table.columns:
        figure = column in table.figures
        drawn.add_column(plain(column), justify="right" if figure else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(plain(cell, _STYLES.get(cell, "")) for cell in row))
    return drawn


def _beware(console: Console, warnings: Sequence[str]) -> None:
    for warning in warnings:
        console.print(
            Text("Beware: ", "yellow") + plain(warning, "default"),
            soft_wrap=not console.is_terminal,
        )


def _print_table(console: Console, table: Table) -> None:
    console.print(plain(table.title, "bold cyan"))
    console.print(_table(table))
    if table.note:
        console.print(plain(table.note, "dim"))
    console.print()


def show(page: Page, console: Console) -> None:
    """Print a page's headline figures, the brief tables outside its folds, and its warnings.

    Its answer comes last, where it stays in sight.
    """
    if page.headlines:
        _print_table(console, Table.of_pairs("In short", page.headlines))
    folded = False
    for block in page.blocks:
        if isinstance(block, Heading):
            folded = block.folded
        elif isinstance(block, Chapter):
            console.rule(plain(block.title, "bold"))
            _beware(console, block.warnings)
            if block.answer:
                console.print(plain(block.answer, "bold"), soft_wrap=not console.is_terminal)
            console.print()
        elif isinstance(block, Table) and block.brief and block.rows and not folded:
            _print_table(console, block)
    _beware(console, page.warnings)
    answer = plain(page.answer)
    answer.stylize("bold", 0, len(plain(page.lead)))
    console.print(answer, soft_wrap=not console.is_terminal)
