"""The Mesa agents, one role a file. Subclass one and pass it to `market.run` as ``agents=``."""

from agents.firm import Firm
from agents.joiners import Joiners
from agents.online_customer import OnlineCustomer
from agents.own_customer import OwnCustomer
from agents.platform_operator import PlatformOperator
from agents.provider import Provider
from agents.resource_owner import ResourceOwner
from agents.server import Server
from agents.strategist import Strategist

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
]
