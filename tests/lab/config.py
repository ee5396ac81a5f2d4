"""Configurations as dictionaries, with the keys of docs/configuration.md."""

import json
from typing import Any

from lab.host import Host

Table = dict[str, Any]


def port(device: Host | str, **keys: Any) -> Table:
    return {"name": device.port if isinstance(device, Host) else device, **keys}


def bond(name: str, members: list[str], **keys: Any) -> Table:
    return {"name": name, "members": members, **keys}


def bridge(name: str, *ports: Host | str | Table, **keys: Any) -> Table:
    """Each of `ports` is a host, a device's name, a `port(...)` or a `bond(...)`."""
    tables = [each if isinstance(each, dict) else port(each) for each in ports]
    return {
        "name": name,
        "port": [table for table in tables if "members" not in table],
        "bond": [table for table in tables if "members" in table],
        **keys,
    }


def to_toml(table: Table, prefix: str = "") -> str:
    """Leaves out None and empty lists."""
    values, tables = "", ""
    for key, value in table.items():
        if isinstance(value, dict):
            tables += f"\n[{prefix}{key}]\n" + to_toml(value, f"{prefix}{key}.")
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            tables += "".join(f"\n[[{prefix}{key}]]\n" + to_toml(item, f"{prefix}{key}.") for item in value)
        elif value is not None:
            values += f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}\n"
    return values + tables
