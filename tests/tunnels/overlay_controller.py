"""An os-ken learning switch for a full mesh: what came from a tunnel never goes into one."""

from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

FIRST_TUNNEL = 100
LEARNING, FORWARDING = 0, 1


def add_rule(switch: Any, table: int, outputs: list[int], **match: Any) -> None:
    actions = [parser.OFPActionOutput(number, of.OFPCML_NO_BUFFER) for number in outputs]
    instructions = [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)]
    if table == LEARNING:
        instructions.append(parser.OFPInstructionGotoTable(FORWARDING))
    is_from_tunnel = match.get("in_port", 0) >= FIRST_TUNNEL
    priority = 3 if is_from_tunnel else 2 if "eth_dst" in match else len(match)
    rule = parser.OFPFlowMod(
        switch, table_id=table, priority=priority, match=parser.OFPMatch(**match), instructions=instructions
    )
    switch.send_msg(rule)


class Overlay(OSKenApp):
    OFP_VERSIONS = (of.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPPortDescStatsReply, CONFIG_DISPATCHER)
    def connected(self, event: Any) -> None:
        switch = event.msg.datapath
        ports = [port.port_no for port in event.msg.body if port.port_no < of.OFPP_MAX]
        add_rule(switch, LEARNING, [of.OFPP_CONTROLLER])
        for number in ports:
            outputs = [other for other in ports if min(number, other) < FIRST_TUNNEL]
            add_rule(switch, FORWARDING, outputs, in_port=number)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def learn(self, event: Any) -> None:
        switch, number, source = event.msg.datapath, event.msg.match["in_port"], event.msg.data[6:12].hex(":")
        add_rule(switch, FORWARDING, [number], eth_dst=source)
        add_rule(switch, LEARNING, [], in_port=number, eth_src=source)
