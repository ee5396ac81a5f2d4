"""Open vSwitch and troupe side by side, each with the same cables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from lab import Lab, Namespace, OpenVSwitch, frames, wait_for

T = TypeVar("T")
Start = Callable[[Namespace], OpenVSwitch]


class Side:
    """One switch in the namespace `near`. Its cables end in `far`, where `wires` send and capture."""

    def __init__(self, lab: Lab, start: Start, cables: list[str]) -> None:
        self.near, self.far = lab.namespace(), lab.namespace()
        lab.cables(self.far, *cables, near=self.near)
        # Bridges and bonds derive their addresses from these, so both sides need the same.
        addresses = {name: frames.mac(0xEE00 + number) for number, name in enumerate(cables)}
        self.near.ip(*(f"link set {name} address {address}" for name, address in addresses.items()))
        self.wires = {name: lab.wire(self.far, name) for name in cables}
        self.switch = start(self.near)

    def ofctl(self, command: str, *arguments: object, version: int = 13, **options: Any) -> str:
        words = f"--protocols=OpenFlow{version}", "--no-names", command, self.switch.mgmt(), *arguments
        return self.switch.run("ovs-ofctl", *words, **options)


class Pair:
    """`ours` runs troupe, and `theirs` runs the `reference`, which is ovs-vswitchd by default."""

    def __init__(self, lab: Lab, cables: Iterable[str], reference: Start | None = None) -> None:
        cables = list(cables)
        self.theirs, self.ours = Side(lab, reference or lab.ovs, cables), Side(lab, lab.stand_in, cables)

    def __iter__(self) -> Iterator[Side]:
        return iter((self.theirs, self.ours))

    def add_bridge(self, name: str, *ports: str) -> None:
        for side in self:
            side.switch.add_bridge(name, *ports)

    def vsctl(self, *commands: str) -> None:
        for side in self:
            side.switch.vsctl(*commands)

    def agree(self, read: Callable[[Side], T], what: str) -> T:
        """Waits until `read` gives the same on both sides, and returns that."""

        def compare() -> list[T]:
            theirs, ours = map(read, self)
            if ours != theirs:
                raise AssertionError(contrast(theirs, ours))
            return [ours]

        try:
            return wait_for(compare)[0]
        except AssertionError:
            raise AssertionError(f"different {what}:\n{contrast(*map(read, self))}") from None


def contrast(theirs: Any, ours: Any) -> str:
    """Of two dicts, only the first few entries that differ."""
    if not (isinstance(theirs, dict) and isinstance(ours, dict)):
        return f"  reference: {theirs}\n  troupe:    {ours}"
    keys = [key for key in {**theirs, **ours} if theirs.get(key) != ours.get(key)]
    return "\n".join(f"{key}\n{contrast(theirs.get(key, '-'), ours.get(key, '-'))}" for key in keys[:4])
