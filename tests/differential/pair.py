"""Open vSwitch and troupe side by side, each with the same cables."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from lab import Lab, Namespace, OpenVSwitch, frames, wait_for

T = TypeVar("T")


class Side:
    """One switch in the namespace `near`. Its cables end in `far`, where `wires` send and capture."""

    def __init__(self, lab: Lab, start: Callable[[Namespace], OpenVSwitch], cables: list[str]) -> None:
        self.near, self.far = lab.namespace(), lab.namespace()
        lab.cables(self.far, *cables, near=self.near)
        # Bridges and bonds derive their addresses from these, so both sides need the same.
        addresses = {name: frames.mac(0xEE00 + number) for number, name in enumerate(cables)}
        self.near.ip(*(f"link set {name} address {address}" for name, address in addresses.items()))
        self.wires = {name: lab.wire(self.far, name) for name in cables}
        self.switch = start(self.near)


class Pair:
    """`theirs` runs ovs-vswitchd and `ours` runs troupe."""

    def __init__(self, lab: Lab, cables: Iterable[str]) -> None:
        cables = list(cables)
        self.theirs, self.ours = Side(lab, lab.ovs, cables), Side(lab, lab.stand_in, cables)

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
            assert ours == theirs, f"\nOpen vSwitch: {theirs}\ntroupe:       {ours}"
            return [ours]

        return wait_for(compare, f"the same {what}")[0]
