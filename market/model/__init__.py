"""The Mesa model, and the specification of a run."""

import agents.mesa_internals  # noqa: F401  # before any other import of Mesa
