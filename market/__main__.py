"""``python -m market``."""

import os
import sys

if __name__ == "__main__":
    # Python has put the current folder first on the path, where a queue.py would replace its own.
    # It stays only if this package was found there. (pathlib is not safe to import before that.)
    home = os.path.dirname(os.path.dirname(__file__))  # noqa: PTH120
    if not sys.flags.safe_path and sys.path[0] != home:
        del sys.path[0]

    from market.cli.start import main

    main()
