"""Reading a log's table as customers, steps or intervals, with their times and outcomes."""
