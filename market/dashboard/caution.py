"""How far the dashboard's commands allow for inputs that may differ from those in the form."""

from dataclasses import dataclass

CONFIDENCES = (0.0, 0.8, 0.9, 0.95, 0.99)  # the first stands for the inputs as stated


@dataclass(frozen=True)
class Caution:
    """The options of ``compare``, ``optimize`` and ``plan`` that use a stress test's worlds."""

    stress: bool = False
    robust: bool = False
    confidence: float = 0.0

    def flags(self, command: str) -> dict[str, object]:
        """Return the keyword arguments for a command."""
        options: dict[str, dict[str, object]] = {
            "compare": {"stress": self.stress},
            "optimize": {"robust": self.robust, "confidence": self.confidence or None},
            "plan": {"confidence": self.confidence or None},
        }
        return options.get(command, {})
