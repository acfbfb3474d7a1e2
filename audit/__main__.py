"""The audit's command line. It prints each scenario that fails as a file, and then exits with 1."""

import argparse
import sys
import tomllib
from pathlib import Path

import tomli_w
from loky import get_reusable_executor

from audit.auditing import QUICK_CHECKS, SEARCH_CHECKS, Check, Finding, audit
from audit.drawing.businesses import draw
from audit.drawing.dice import Document
from audit.subject import Commands

_SEARCHED = 10  # one drawn scenario in so many also goes through the slow commands


def as_file(document: Document, findings: list[Finding]) -> str:
    """Return a scenario file that opens with its faults, as comments."""
    faults = (f"{each.check}: {fault}" for each in findings for fault in each.faults)
    comments = "".join(f"# {line}\n" for fault in faults for line in fault.splitlines())
    return comments + tomli_w.dumps(document)


def main() -> int:
    """Audit the scenarios of a seed, or the files that an earlier audit printed."""
    parser = argparse.ArgumentParser(prog="python -m audit", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="files that an audit printed")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--check", action="append", help="only this check; it can be repeated")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    every = QUICK_CHECKS + SEARCH_CHECKS
    if unknown := set(options.check or ()) - {each.__name__ for each in every}:
        parser.error(f"no check {unknown.pop()}. Use: {', '.join(x.__name__ for x in every)}")
    documents = [tomllib.loads(each.read_text("utf-8")) for each in options.files]
    documents = documents or [draw(options.seed, number) for number in range(options.count)]

    def checks_for(number: int) -> list[Check]:
        if options.check:
            return [each for each in every if each.__name__ in options.check]
        return every if options.files or number % _SEARCHED == 0 else QUICK_CHECKS

    executor = get_reusable_executor(options.workers)
    audits = [
        executor.submit(audit, document, checks_for(number), Commands())
        for number, document in enumerate(documents)
    ]
    failed = 0
    for document, future in zip(documents, audits, strict=True):
        if findings := future.result():
            failed += 1
            print(as_file(document, findings), flush=True)
    print(f"# {failed} of {len(documents)} scenarios failed the audit.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
