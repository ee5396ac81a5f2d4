"""A controller that a test drives message by message. os-ken builds and parses what it sends and gets."""

import itertools
import socket
import struct
from collections.abc import Callable
from typing import Any

from os_ken.ofproto import ofproto_parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from lab import PATIENCE, Daemon, Lab

V10, V13, V14 = 1, 4, 5
PORT = 6653
TARGET = f"tcp:127.0.0.1:{PORT}"

_HEADER = struct.Struct("!BBHI")
_HELLO, _ECHO_REQUEST, _ECHO_REPLY = 0, 2, 3


def raw(version: int, kind: int, body: bytes = b"", xid: int = 1) -> bytes:
    return _HEADER.pack(version, kind, _HEADER.size + len(body), xid) + body


def name_of(message: Any) -> str:
    return type(message).__name__.removeprefix("OFP")


class Peer(ProtocolDesc):
    """`ofp` has the version's constants, and `make` its classes. `events` keeps what nobody asked for."""

    def __init__(self, stream: socket.socket, version: int = V13, greets: bool = True) -> None:
        super().__init__(version)
        self.stream, self.version = stream, version
        self.ofp, self.make = self.ofproto, self.ofproto_parser
        self.events: list[Any] = []
        self._xids = itertools.count(1000)
        stream.settimeout(PATIENCE)
        self.hello = self.read_raw()
        if greets:
            stream.sendall(raw(version, _HELLO))
            self.barrier()

    def close(self) -> None:
        self.stream.close()

    def _read_exactly(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            chunk = self.stream.recv(count - len(data))
            if not chunk:
                raise ConnectionResetError("the switch closed the connection")
            data += chunk
        return data

    def read_raw(self) -> bytes:
        header = self._read_exactly(_HEADER.size)
        return header + self._read_exactly(_HEADER.unpack(header)[2] - _HEADER.size)

    def read(self) -> Any:
        """The next message but for echo requests, which are answered."""
        while (data := self.read_raw())[1] == _ECHO_REQUEST:
            self.stream.sendall(data[:1] + bytes([_ECHO_REPLY]) + data[2:])
        message = ofproto_parser.msg(self, *_HEADER.unpack_from(data), data)
        assert message is not None, f"os-ken cannot parse {data.hex()}"
        return message

    def wait_closed(self) -> None:
        """Reads to the end, and answers nothing."""
        try:
            while True:
                self.read_raw()
        except ConnectionResetError:
            pass

    def build(self, name: str, *arguments: Any, **keys: Any) -> Any:
        return getattr(self.make, f"OFP{name}")(self, *arguments, **keys)

    def encode(self, message: Any) -> bytes:
        if isinstance(message, bytes):
            return message
        message.xid = next(self._xids)
        message.serialize()
        return bytes(message.buf)

    def send(self, *messages: Any) -> None:
        self.stream.sendall(b"".join(map(self.encode, messages)))

    def ask(self, name: str, *arguments: Any, **keys: Any) -> Any:
        """The reply, or the first part of it, or the error."""
        request = self.build(name, *arguments, **keys)
        self.send(request)
        return self.expect(lambda message: message.xid == request.xid)

    def entries(self, name: str, *arguments: Any, **keys: Any) -> list[Any]:
        """The entries of every part of a reply."""
        part = self.ask(name, *arguments, **keys)
        found = list(part.body)
        while part.flags & 1:
            part = self.expect(lambda message, xid=part.xid: message.xid == xid)
            found += part.body
        return found

    def expect(self, wanted: str | Callable[[Any], bool]) -> Any:
        """Takes the first message that has this name or passes this test."""
        fits = wanted if callable(wanted) else lambda message: name_of(message) == wanted
        for index in itertools.count():
            if index == len(self.events):
                self.events.append(self.read())
            if fits(self.events[index]):
                return self.events.pop(index)

    def barrier(self) -> list[Any]:
        """Takes everything that came before the barrier's reply."""
        assert name_of(self.ask("BarrierRequest")) == "BarrierReply"
        taken, self.events = self.events, []
        return taken

    def errors(self, *messages: Any) -> list[tuple[int, int]]:
        """Sends the messages, and returns the type and code of each error that they draw."""
        self.send(*messages)
        return [(each.type, each.code) for each in self.barrier() if name_of(each) == "ErrorMsg"]

    def flow(self, *actions: Any, match: dict[str, Any] | None = None, **keys: Any) -> Any:
        """A flow-mod of OpenFlow 1.3 or later that applies the actions."""
        applied = self.make.OFPInstructionActions(self.ofp.OFPIT_APPLY_ACTIONS, list(actions))
        return self.build(
            "FlowMod", match=self.make.OFPMatch(**match or {}), **{"instructions": [applied]} | keys
        )

    def output(self, port: int) -> Any:
        return self.make.OFPActionOutput(port)

    def packet_out(self, frame: bytes, *actions: Any, **keys: Any) -> Any:
        defaults = {"buffer_id": self.ofp.OFP_NO_BUFFER, "in_port": self.ofp.OFPP_CONTROLLER}
        return self.build("PacketOut", actions=list(actions), data=frame, **defaults | keys)


def manage(lab: Lab, daemon: Daemon, version: int = V13, **keys: Any) -> Peer:
    """A client of br0's management socket."""
    stream = lab.own(lab.switch.socket(socket.AF_UNIX))
    stream.connect(str(daemon.run_dir / "br0.mgmt"))
    return Peer(stream, version, **keys)


def connect_to(lab: Lab, version: int = V13, port: int = PORT, **keys: Any) -> Peer:
    """A controller that connects to a `ptcp:` target."""
    stream = lab.own(lab.switch.socket())
    stream.connect(("127.0.0.1", port))
    return Peer(stream, version, **keys)


def listen(lab: Lab, port: int = PORT) -> socket.socket:
    listener = lab.own(lab.switch.socket())
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(("127.0.0.1", port))
    listener.listen()
    return listener


def accept(lab: Lab, listener: socket.socket, version: int = V13, **keys: Any) -> Peer:
    return Peer(lab.own(listener.accept()[0]), version, **keys)
