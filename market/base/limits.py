"""The sizes past which input is refused. The docs list them, with the solvers' own."""

SCENARIO_BYTES = 8 * 2**20
NESTING = 16
SERVERS = 20_000
FIRMS = 2_000
ROWS = 1_000  # streams of a marketplace, and likewise facilities
PERIODS = 100_000
TIMELINE_CELLS = 8_000_000  # periods times metrics
REPLICATIONS = 100_000
CUSTOMERS = 10**11  # expected in one run
CUSTOMERS_ON_AGENTS = 10**9
RECORDS = 2_000_000
POPULATION, POPULATION_ON_AGENTS = 20_000_000, 1_000_000
SIGN_UPS = 500_000  # of providers, in one replication
TRACE = 500_000  # events
SAMPLES = 100_000  # of an empirical amount
CASES = 100_000  # in one sweep
SWEEP_CELLS = 8_000_000  # cases times metrics
SWEEP_CUSTOMERS = 10**13
WORKERS = 256
NAME_LENGTH = 200
SMALLEST, LARGEST = 1e-12, 1e15  # any positive number in a scenario
PLAN_STEPS = 2_000
KNOTS = 500_000  # times at which a moving parameter is evaluated
