"""The figures that the results of every kind share."""
