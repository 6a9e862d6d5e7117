"""The one rule for doubtful data: believe a surprise only when it repeats.

Damage hardly ever hits the same place twice in a row, and a real change stays. Each key, such as
a register's, is in one of three states:

- Believed: its latest content agrees with the content before.
- Doubted: its latest content is new, or disagrees with the believed content. The doubt ends when
  the believed content is back, or when enough readings in a row agree with each other.
- Missing: the latest whole reading lacks it. After enough such readings, the key is forgotten.

While a key is doubted or missing, its believed content stays. The caller says when two contents
agree, and how many readings are enough.

Example, where two readings are enough and voltages agree within 3 %: 230, 130, 231, 200, 201.
130 is doubted, and 231 ends that doubt. 200 is doubted, and 201 is believed.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")
_ALWAYS = 1000


@dataclass(slots=True)
class Known(Generic[T]):
    """What a key has had."""

    key: str
    content: T
    time: float  # On any clock of the caller's.
    count: int  # If believed: the readings since it changed. If doubted: those that agree with it.
    age: int = 0  # The whole readings since, which have lacked or contradicted it.


class Beliefs(Generic[T]):
    """The state of each key. `judge` each reading, and then `accept` it if it is to be used."""

    def __init__(self) -> None:
        """Start with nothing believed."""
        self.believed: dict[str, Known[T]] = {}
        self._doubted: dict[str, Known[T]] = {}

    def judge(
        self,
        sent: Mapping[str, T],
        agrees: Callable[[Known[T], T], bool],
        repeats: int,
        time: float = 0,
    ) -> set[str]:
        """Return the keys of a reading that are doubted. `repeats` readings confirm a content."""
        doubted = set()
        for key, content in sent.items():
            known = self.believed.get(key)
            if known and (content == known.content or agrees(known, content)):
                self._doubted.pop(key, None)
                continue
            doubt = self._doubted.get(key)
            is_repeat = doubt and (content == doubt.content or agrees(doubt, content))
            count = doubt.count + 1 if doubt and is_repeat else 1
            self._doubted[key] = Known(key, content, time, count)
            if count < repeats:
                doubted.add(key)
                if known:
                    known.age += 1
        return doubted

    def end_doubts(self, sent: Mapping[str, T]) -> None:
        """End the doubts about the keys that a reading would have had, had they been real."""
        self._doubted = {key: doubt for key, doubt in self._doubted.items() if key in sent}

    def missing(self, sent: Mapping[str, T], repeats: int) -> set[str]:
        """Return the keys that a whole reading lacks. `repeats` such readings confirm that."""
        for key in self.believed.keys() - sent.keys():
            self.believed[key].age += 1
            if self.believed[key].age >= repeats:
                del self.believed[key]
        return self.believed.keys() - sent.keys()

    def accept(self, sent: Mapping[str, T], doubted: Collection[str] = (), time: float = 0) -> None:
        """Believe a reading, but for its doubted keys."""
        for key, content in sent.items():
            if key in doubted:
                continue
            self._doubted.pop(key, None)
            # A new key counts as constant until it changes.
            known = self.believed.get(key) or Known(key, content, time, _ALWAYS)
            known.count = known.count + 1 if content == known.content else 0
            known.content, known.time, known.age = content, time, 0
            self.believed[key] = known
