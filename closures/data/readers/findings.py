"""What an import concluded, and what it doubts."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    conclusions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def conclude(self, topic: str, conclusion: str) -> None:
        """Of several files, the first one's is kept: they are checked to agree."""
        self.conclusions.setdefault(topic, conclusion)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
