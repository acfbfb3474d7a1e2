"""Altair charts of plain data frames: the same in a report, the dashboard and a notebook."""
