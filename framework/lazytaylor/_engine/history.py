"""The history of a run, as columns by name."""

from collections.abc import Iterator, Mapping

from lazytaylor._core.tensors import Array


class Columns(dict[str, Array]):
    """It is a dict because pandas makes a frame of no other mapping."""

    def __repr__(self) -> str:
        return f"<{len(self.get('f', ()))} rows of {', '.join(self)}>"


class History(Mapping[str, Array]):
    """The form in which the pickled results of earlier releases hold their columns."""

    _columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return repr(Columns(self))
