"""The hooks of docs/reference/own-code.md, each against a timeline or a figure worked by hand."""

import pytest

import market
from agents import (
    Firm,
    Joiners,
    OnlineCustomer,
    OwnCustomer,
    PlatformOperator,
    Provider,
    ResourceOwner,
    Server,
)

ONE_RUN = {"horizon": 40, "period": 10, "replications": 1, "records": True}
# Four jobs come at 1, 2, 3 and 4, with works of 5, 3, 1 and 2. The first is in service until 6.
JOBS = {"arrival_times": [1, 2, 3, 4], "works": [5, 3, 1, 2]}
IN_ORDER = [(1, 6), (6, 9), (9, 10), (10, 12)]
SHORTEST_FIRST = [(1, 6), (9, 12), (6, 7), (7, 9)]
LATEST_FIRST = [(1, 6), (9, 12), (8, 9), (6, 8)]
TWO_AT_MOST = [(1, 6), (6, 9), "rejected", "rejected"]


def customers(streams, facilities, **hooks):
    """Run a marketplace once, and return its table of customers."""
    scenario = {
        "kind": "marketplace",
        "market": {"streams": streams, "facilities": facilities},
        "run": ONE_RUN,
    }
    return market.run(scenario, workers=1, **hooks).tables["customers"]


def timeline(table, stream):
    return [
        (row.start, row.end) if row.outcome == "served" else row.outcome
        for row in table[table.stream == stream].itertuples()
    ]


def two_desks(**hooks):
    """The timelines of the same jobs at two desks, "east" and "west"."""
    streams = [{"name": f"to {desk}", "facility": desk, **JOBS} for desk in ("east", "west")]
    table = customers(streams, [{"name": "east"}, {"name": "west"}], **hooks)
    return timeline(table, "to east"), timeline(table, "to west")


def two_fleets(**hooks):
    """The timelines of the same jobs in two groups, each of three cars of speeds 1, 2 and 4."""
    streams = [{"name": group, "group": group, **JOBS} for group in ("north", "south")]
    cars = [
        {"name": f"{group} {speed}", "group": group, "service_rate": speed}
        for group in ("north", "south")
        for speed in (1, 2, 4)
    ]
    table = customers(streams, cars, **hooks)
    return timeline(table, "north"), timeline(table, "south")


def shortest(waiting, now):
    return min(waiting, key=lambda customer: customer.work)


def latest(waiting, now):
    return waiting[-1]


def below_two(present):
    return present < 2


@pytest.mark.parametrize(
    ("policies", "east", "west"),
    [
        ({}, IN_ORDER, IN_ORDER),
        ({"discipline": shortest}, SHORTEST_FIRST, SHORTEST_FIRST),
        ({"discipline.west": shortest}, IN_ORDER, SHORTEST_FIRST),
        ({"discipline.east": latest, "discipline.west": shortest}, LATEST_FIRST, SHORTEST_FIRST),
        ({"admission": below_two}, TWO_AT_MOST, TWO_AT_MOST),
        ({"admission.east": below_two}, TWO_AT_MOST, IN_ORDER),
    ],
)
def test_a_policy_applies_everywhere_or_at_the_facility_named(policies, east, west):
    assert two_desks(policies=policies) == (east, west)


def test_a_discipline_sees_the_waiting_customers_oldest_first_and_the_time():
    seen = {}

    def watching(waiting, now):
        seen[now] = [(each.stream, each.arrival, each.work, each.attempts) for each in waiting]
        return waiting[0]

    two_desks(policies={"discipline.east": watching})
    second, third, fourth = ("to east", 2, 3, 1), ("to east", 3, 1, 1), ("to east", 4, 2, 1)
    assert seen == {6: [second, third, fourth], 9: [third, fourth], 10: [fourth]}


def fastest(available, uniform):
    return max(available, key=lambda facility: facility.speed)


def slowest(available, uniform):
    return min(available, key=lambda facility: facility.speed)


# The cars taken have the speeds 4, 2, 4, 4; or else 1, 2, 4, 2.
FASTEST = [(1, 2.25), (2, 3.5), (3, 3.25), (4, 4.5)]
SLOWEST = [(1, 6), (2, 3.5), (3, 3.25), (4, 5)]


@pytest.mark.parametrize(
    ("policies", "north", "south"),
    [
        ({"dispatch": fastest}, FASTEST, FASTEST),
        ({"dispatch": slowest}, SLOWEST, SLOWEST),
        ({"dispatch.north": slowest, "dispatch.south": fastest}, SLOWEST, FASTEST),
    ],
)
def test_dispatch_applies_everywhere_or_to_the_stream_named(policies, north, south):
    assert two_fleets(policies=policies) == (north, south)


def test_dispatch_sees_the_available_facilities_and_a_random_number():
    seen = {}

    def watching(available, uniform):
        seen[uniform] = {(each.plan.name, each.present) for each in available}
        return slowest(available, uniform)

    two_fleets(policies={"dispatch.north": watching})
    free = [(1, 2, 4), (2, 4), (4,), (2, 4)]
    assert list(seen.values()) == [{(f"north {speed}", 0) for speed in each} for each in free]
    assert all(0 <= uniform < 1 for uniform in seen)


def test_a_server_picks_who_is_next():
    class Hasty(Server):
        def pick(self, now):
            return shortest([each for lane in self.station.lanes for each in lane], now)

    assert two_desks(agents=[Hasty]) == (SHORTEST_FIRST, SHORTEST_FIRST)


@pytest.mark.parametrize(("role", "balks"), [(OwnCustomer, "queued"), (OnlineCustomer, "sent")])
def test_a_customer_decides_whether_to_join_in_its_own_role_only(role, balks):
    class NotAtTwo(role):
        def joins(self, now):
            return now != 2

    streams = [{"name": "queued", "facility": "desk"}, {"name": "sent", "group": "cars"}]
    facilities = [{"name": "desk"}, {"name": "car", "group": "cars", "service_rate": 8}]
    table = customers([each | JOBS for each in streams], facilities, agents=[NotAtTwo])
    balked = table[table.outcome == "balked"]
    assert list(zip(balked.stream, balked.arrival, strict=True)) == [(balks, 2)]


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_an_operator_reads_the_period_and_its_decision_takes_effect(engine):
    class Manager(PlatformOperator):
        def step(self):
            wait = self.period.metrics["wait.calls"]
            if wait > 3:
                self.decide("servers.desk", self.current("servers.desk") + 1, f"waited {wait:g}")

    # The first two wait 0 and 7. The third would start at 13, but a second server comes at 10.
    calls = {"name": "calls", "facility": "desk", "arrival_times": [1, 2, 3], "works": [8, 4, 1]}
    scenario = {
        "kind": "marketplace",
        "market": {"streams": [calls], "facilities": [{"name": "desk"}]},
        "policy": {"servers": {"desk": 1}},
        "run": ONE_RUN | {"engine": engine},
    }
    result = market.run(scenario, agents=[Manager], workers=1)
    assert timeline(result.tables["customers"], "calls") == [(1, 9), (9, 13), (10, 11)]
    log = result.tables["decisions"]
    assert list(zip(log.time, log.why, strict=True)) == [(10, "waited 3.5"), (20, "waited 7")]


@pytest.mark.parametrize(
    ("role", "example", "settings", "members"),
    [
        (PlatformOperator, "network", {}, 1),
        (Provider, "network", {"policy.servers": 7}, 7),
        (Joiners, "tandem", {}, 1),
        (ResourceOwner, "surplus", {}, 1),
        (Firm, "pooling", {}, 3),
    ],
)
def test_a_subclass_replaces_each_agent_of_its_role_and_steps_once_a_period(
    role, example, settings, members
):
    class Watching(role):
        def step(self):
            periods.setdefault(self, []).append((self.period.start, self.period.end))

    periods = {}
    scenario = market.load(example, {"run.horizon": 6, "run.period": 2, **settings})
    model = market.MarketModel(scenario, agents=[Watching])
    model.step()
    model.step()
    assert list(periods.values()) == [[(0, 2), (2, 4)]] * members
    assert {agent for agent in model.agents if isinstance(agent, role)} == set(periods)


def decided_at_ten(role, example, key, value):
    """Run an example in which a role sets one decision at the end of the first period."""

    class Deciding(role):
        def step(self):
            self.decide(key, value, "as a test")

    settings = {f"run.{name}": setting for name, setting in ONE_RUN.items()}
    result = market.run(market.load(example, settings), agents=[Deciding], workers=1)
    log = result.tables["decisions"]
    assert list(zip(log.time, log.decision, strict=True)) == [(10, key)]
    return result.tables["customers"]


def test_a_provider_can_change_the_threshold():
    table = decided_at_ten(Provider, "network", "threshold", 1000)
    own = table[table.stream != "online"]  # about 280 come to each provider, so never 1000
    assert own.start.min() < 10
    assert own[own.arrival > 10].start.isna().all()


def test_joiners_can_stop_joining():
    table = decided_at_ten(Joiners, "tandem", "join_rate", 0.0)
    assert set(table[table.arrival > 10].outcome) == {"balked"}
    assert "served" in set(table[table.arrival < 10].outcome)


def test_an_owner_can_stop_selling_its_spare_capacity():
    table = decided_at_ten(ResourceOwner, "surplus", "secondary_rate", 0.0)
    assert set(table[table.arrival < 10].stream) == {"primary", "secondary"}
    assert set(table[table.arrival > 10].stream) == {"primary"}


def test_a_firm_can_change_the_shared_capacity():
    table = decided_at_ten(Firm, "pooling", "capacity", 200.0)
    later = table[(table.start > 10) & (table.outcome == "served")]
    assert len(later) > 1000  # of 60 a unit of time
    assert list(later.end - later.start) == pytest.approx(list(later.work / 200))
