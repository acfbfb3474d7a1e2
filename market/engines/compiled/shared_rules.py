"""The decision rules that the agents use, made callable from the kernel."""

from collections.abc import Callable

from market.engines.compiled.numba_internals import kernel
from policies import rules, user_rules

expected_wait = kernel(rules.expected_wait)
goes_off_duty = kernel(rules.goes_off_duty)
is_worth_joining = kernel(rules.is_worth_joining)
pickup_time = kernel(rules.pickup_time)
priority_key = kernel(rules.priority_key)
route_rank = kernel(rules.route_rank)
switches_stage = kernel(rules.switches_stage)
descend = kernel(user_rules.descend)
first_leaf = kernel(user_rules.first_leaf)
move_weights = kernel(user_rules.move_weights)
place_at = kernel(user_rules.place_at)
set_weight = kernel(user_rules.set_weight)
weight_at = kernel(user_rules.weight_at)
# These take a row of the kernel's where the agents pass objects with the same attributes.
choose_event: Callable[..., tuple[int, int]] = kernel(user_rules.choose_event)
cohort_at: Callable[..., int] = kernel(user_rules.cohort_at)
event_rates: Callable[..., tuple[float, float, float]] = kernel(user_rules.event_rates)
own_rates: Callable[..., tuple[float, float]] = kernel(user_rules.own_rates)
