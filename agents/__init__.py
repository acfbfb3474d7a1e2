"""The Mesa agents, one role a file. Subclass one and pass it to `market.run` as ``agents=``."""

import agents.mesa_internals  # noqa: F401  # before any other import of Mesa
from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.server import Server
from agents.floor.user import User
from agents.strategic.firm import Firm
from agents.strategic.joiners import Joiners
from agents.strategic.platform_operator import PlatformOperator
from agents.strategic.provider import Provider
from agents.strategic.resource_owner import ResourceOwner
from agents.strategic.strategist import Strategist

__all__ = [
    "Firm",
    "Joiners",
    "OnlineCustomer",
    "OwnCustomer",
    "PlatformOperator",
    "Provider",
    "ResourceOwner",
    "Server",
    "Strategist",
    "User",
]
