"""Results that can be passed on as plain numbers by name."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping


class Values(Mapping[str, float]):
    """A mapping over one of a result's fields."""

    @abstractmethod
    def _entries(self) -> Mapping[str, float]: ...

    def __getitem__(self, name: str) -> float:
        return self._entries()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries())

    def __len__(self) -> int:
        return len(self._entries())
