"""The sizes past which input is refused. The docs list them, with the solvers' own."""

SCENARIO_BYTES = 8 * 2**20
NESTING = 16
SERVERS = 20_000
FIRMS = 2_000
STREAMS = 25_000
PERIODS = 100_000
TIMELINE_CELLS = 5_000_000  # periods times metrics
REPLICATIONS = 100_000
CUSTOMERS = 10**11  # expected in one run
RECORDS = 2_000_000
NAME_LENGTH = 200
SMALLEST, LARGEST = 1e-12, 1e15  # any positive number in a scenario
