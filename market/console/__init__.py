"""What the commands' ``cli.py`` files share.

``market --help`` imports every ``cli.py``, so they import only `options` at the top. They import
`steps` and their own work inside the function, since those load NumPy, Mesa and Numba.
"""
