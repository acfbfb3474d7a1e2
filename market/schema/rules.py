"""``[[rules]]``: the record of a user's own rules and agents, and the rules' parameters."""

from pydantic import ConfigDict, Field

from market.schema.fields import Section, key


class RuleRecord(Section):
    """One function of ``policies=``, or one class of ``agents=``. It holds no code.

    Any further key is a parameter of the function.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, int | float] = Field(init=False)

    name: str = key("The function's key in policies=, or the class's name.", label="name")
    function: str | None = key("The function's name.", None, label="function")
    role: str | None = key("The class that the agent's is derived from.", None, label="role")
    fingerprint: str = key("It changes when the code does.", label="fingerprint")

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, by its name in lower case."""
        return dict(self.__pydantic_extra__)
