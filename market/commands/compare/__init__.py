"""``market compare``: named scenarios on the same customers, and in the same worlds."""
