"""Checks that each crate uses only the layers below its own. docs/architecture.md has the map."""

import json
import subprocess
import sys

# From the bottom up. A crate may also use others of its own layer, except that actors may not.
LAYERS: dict[str, str] = {
    "vocabulary": "vocabulary",
    "codecs": "packet classifier ofwire links store",
    "configuration": "config",
    "views": "views",
    "logic": "pipeline tunnel datapath kernel userspace",
    "mail": "runtime mail",
    "actors": "upcall learning bond ofconn flow-tables reconciler spanning-tree flow-export ovsdb "
    "saver control exporter supervisor demo",
    "binary": "troupe",
    "tests": "fixtures micro traffic",
}
# The lowest layer that may build on each, also by way of another crate.
RUNTIMES: dict[str, str] = {"actix": "mail", "tokio": "views"}
# The netlink library brings tokio along, although these calls block.
EXEMPT: set[tuple[str, str]] = {("links", "tokio")}


def short(name: str) -> str:
    return name.removeprefix("troupe-")


def faults(metadata: dict) -> list[str]:
    order = list(LAYERS)
    layer_of = {crate: layer for layer, crates in LAYERS.items() for crate in crates.split()}
    names = {package["id"]: package["name"] for package in metadata["packages"]}
    uses = {
        node["id"]: [
            each["pkg"] for each in node["deps"] if any(kind["kind"] is None for kind in each["dep_kinds"])
        ]
        for node in metadata["resolve"]["nodes"]
    }
    members = metadata["workspace_members"]
    found = [f"{names[each]} is in no layer" for each in members if short(names[each]) not in layer_of]
    if found:
        return found
    for member in members:
        crate = short(names[member])
        layer = layer_of[crate]
        for used in (short(names[each]) for each in uses[member] if each in members):
            if order.index(layer_of[used]) > order.index(layer) or layer_of[used] == layer == "actors":
                found.append(f"{crate} ({layer}) uses {used} ({layer_of[used]})")
        reached, pending = set(), [member]
        while pending:
            new = set(uses[pending.pop()]) - reached
            reached |= new
            pending += new
        for runtime in {names[each] for each in reached} & RUNTIMES.keys():
            if order.index(layer) < order.index(RUNTIMES[runtime]) and (crate, runtime) not in EXEMPT:
                found.append(f"{crate} ({layer}) builds on {runtime}")
    return found


if __name__ == "__main__":
    command = ["cargo", "metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"]
    sys.exit("\n".join(faults(json.loads(subprocess.check_output(command)))) or None)
