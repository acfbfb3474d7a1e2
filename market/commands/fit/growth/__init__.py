"""``market fit --growth``: from a history, or from a log of orders, to ``[growth]``.

`fitted` says what each form of data must provide. `command` back-tests it, drafts its scenario and
words the result.
"""
