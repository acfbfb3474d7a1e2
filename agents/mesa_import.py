"""Imports Mesa, and undoes its forcing of multiprocessing's start method on the whole program."""

import multiprocessing

_callers_choice = multiprocessing.get_start_method(allow_none=True)

import mesa  # noqa: E402, F401

multiprocessing.set_start_method(_callers_choice, force=True)
