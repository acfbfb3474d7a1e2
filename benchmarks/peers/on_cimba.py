"""The workloads on Cimba. Two of its queues only count, which is the least work for it."""

import math

import cimba as cb
import numba
import numpy as np
import workloads
from cimba import random
from workloads import HIGHEST_VALUE, RULED_RATE

REPLICATIONS = 10
admits, surge = numba.njit(workloads.admits), numba.njit(workloads.surge)


class Desk(cb.Model):
    """One server, which collects each wait as the other peers do. A subclass brings customers."""

    queue: cb.Store[float]
    waits: cb.Dataset
    present: int = 0
    figure: cb.Output[float]

    @cb.process
    def serve(self) -> None:
        while True:
            arrival = self.queue.get()
            self.waits.record(cb.now() - arrival)
            cb.hold(random.exponential(1.0))
            self.present -= 1

    @cb.on_end
    def mean_wait(self) -> None:
        self.figure = self.waits.sample_mean()


class OneServer(Desk):
    """M/M/1 at load 0.8."""

    @cb.process
    def arrive(self) -> None:
        while True:
            cb.hold(random.exponential(1 / 0.8))
            self.present += 1
            self.queue.put(cb.now())


class AdmissionRule(Desk):
    """The admission rule decides who joins."""

    @cb.process
    def arrive(self) -> None:
        while True:
            cb.hold(random.exponential(1 / RULED_RATE))
            if admits(self.present):
                self.present += 1
                self.queue.put(cb.now())


class PriceRule(Desk):
    """Each customer weighs the price that the rule quotes."""

    @cb.process
    def arrive(self) -> None:
        while True:
            cb.hold(random.exponential(1 / RULED_RATE))
            if random.uniform(0.0, HIGHEST_VALUE) >= surge(self.present, cb.now()):
                self.present += 1
                self.queue.put(cb.now())


class DailyCycle(cb.Model):
    """Ten servers, and a demand of 8 that swings by a fifth over 24 units of time."""

    queue: cb.Container
    figure: cb.Output[float]

    @cb.process
    def arrive(self) -> None:
        while True:
            cb.hold(random.exponential(1 / 9.6))
            if random.uniform(0.0, 1.2) < 1 + 0.2 * math.sin(2 * math.pi * cb.now() / 24):
                self.queue.put(1)

    @cb.process(copies=10)
    def serve(self) -> None:
        while True:
            self.queue.get(1)
            cb.hold(random.exponential(1.0))

    @cb.on_end
    def mean_wait(self) -> None:
        self.figure = self.queue.mean_level() / 8


class GrowingPlatform(cb.Model):
    """A hundred providers. Users are only a number, which marketing raises and refusals lower."""

    queue: cb.Container
    users: int = 1_000
    prospects: int = 99_000
    busy: int = 0
    figure: cb.Output[float]

    @cb.process
    def adopt_or_visit(self) -> None:
        while True:
            adoptions, visits = 2e-5 * self.prospects, 0.01 * self.users
            cb.hold(random.exponential(1 / (adoptions + visits)))
            if random.uniform(0.0, adoptions + visits) < adoptions:
                self.users += 1
                self.prospects -= 1
            elif self.busy < 100:
                self.busy += 1
                self.queue.put(1)
            elif random.uniform(0.0, 1.0) < 0.2:
                self.users -= 1

    @cb.process(copies=100)
    def serve(self) -> None:
        while True:
            self.queue.get(1)
            cb.hold(random.exponential(1.0))
            self.busy -= 1

    @cb.on_end
    def users_at_the_end(self) -> None:
        self.figure = self.users


def run(kind: type[cb.Model], horizon: float) -> np.ndarray:
    """Return the figure of each replication, on one core."""
    model, window = kind(), cb.Window(duration=horizon)
    results = cb.Experiment(model, replications=REPLICATIONS, window=window, seed=1).run(workers=1)
    return np.ravel(results[model].figure.values)
