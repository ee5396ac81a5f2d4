//! Matches and actions in the notation of `ovs-ofctl`.

use std::fmt::{Display, Formatter, Result};
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::MacAddr;
use crate::openflow::{FieldValue, Format, Instructions, Match, OfAction, OfField, Subfield, port};

fn reserved_port(number: u32) -> Option<&'static str> {
    const NAMES: [&str; 8] =
        ["IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL", "ANY"];
    NAMES.get(number.checked_sub(port::IN_PORT)? as usize).copied()
}

fn write_number(out: &mut Formatter<'_>, format: Format, number: u128) -> Result {
    match format {
        Format::Port if let Some(name) = reserved_port(number as u32) => out.write_str(name),
        Format::Decimal | Format::Port => write!(out, "{number}"),
        Format::Hex => write!(out, "{number:#x}"),
        Format::Mac => MacAddr(std::array::from_fn(|at| number.to_be_bytes()[10 + at])).fmt(out),
        Format::Ipv4 => Ipv4Addr::from(number as u32).fmt(out),
        Format::Ipv6 => Ipv6Addr::from(number).fmt(out),
    }
}

/// The value and any mask, without the field's name.
impl Display for FieldValue {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let (format, wildcards) = (self.field.format(), self.field.all_bits() & !self.mask);
        if wildcards == 0 {
            return write_number(out, format, self.value);
        }
        let format =
            if matches!(format, Format::Decimal | Format::Port) { Format::Hex } else { format };
        write_number(out, format, self.value)?;
        out.write_str("/")?;
        if matches!(format, Format::Ipv4 | Format::Ipv6)
            && wildcards & wildcards.wrapping_add(1) == 0
        {
            return self.mask.count_ones().fmt(out);
        }
        write_number(out, format, self.mask)
    }
}

fn write_list(out: &mut Formatter<'_>, items: impl IntoIterator<Item = impl Display>) -> Result {
    let mut separator = "";
    items
        .into_iter()
        .try_for_each(|item| write!(out, "{}{item}", std::mem::replace(&mut separator, ",")))
}

/// `None` for zero.
fn hex(bytes: &[u8]) -> Option<String> {
    let digits = String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    Some(digits.trim_start_matches('0')).filter(|it| !it.is_empty()).map(|it| format!("0x{it}"))
}

/// Nothing for the match that every frame fits.
impl Display for Match {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let parts = OfField::ALL.iter().filter(|field| !field.is_alias()).filter_map(|&field| {
            if let Some(place) = field.register() {
                let [value, mask] =
                    [&self.key, &self.mask].map(|key| &key.registers[place.clone()]);
                let shown = format!("{field}={}", hex(value).unwrap_or("0x0".into()));
                return Some(if mask.iter().all(|&bits| bits == 0xff) {
                    shown
                } else {
                    format!("{shown}/{}", hex(mask)?)
                });
            }
            let (value, mask) = self.get(field)?;
            Some(format!("{field}={}", FieldValue { field, value, mask }))
        });
        write_list(out, parts)
    }
}

impl Display for Subfield {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        if u32::from(self.bits) == self.field.bits() {
            return write!(out, "{}[]", self.field);
        }
        write!(out, "{}[{}..{}]", self.field, self.offset, self.offset + self.bits - 1)
    }
}

impl Display for OfAction {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Self::Output { port: port::CONTROLLER, max_len } => write!(out, "CONTROLLER:{max_len}"),
            Self::Output { port, .. } => match reserved_port(*port) {
                Some(name) => out.write_str(name),
                None => write!(out, "output:{port}"),
            },
            Self::Group(id) => write!(out, "group:{id}"),
            Self::SetQueue(queue) => write!(out, "set_queue:{queue}"),
            Self::Enqueue { port, queue } => write!(out, "enqueue:{port}:{queue}"),
            Self::PushVlan(tpid) => write!(out, "push_vlan:{tpid:#06x}"),
            Self::PopVlan => out.write_str("pop_vlan"),
            Self::SetVlanVid(vid) => write!(out, "mod_vlan_vid:{vid}"),
            Self::SetVlanPcp(priority) => write!(out, "mod_vlan_pcp:{priority}"),
            Self::SetTpSrc(port) => write!(out, "mod_tp_src:{port}"),
            Self::SetTpDst(port) => write!(out, "mod_tp_dst:{port}"),
            Self::PushMpls(ethertype) => write!(out, "push_mpls:{ethertype:#06x}"),
            Self::PopMpls(ethertype) => write!(out, "pop_mpls:{ethertype:#06x}"),
            Self::SetMplsTtl(ttl) => write!(out, "set_mpls_ttl({ttl})"),
            Self::DecMplsTtl => out.write_str("dec_mpls_ttl"),
            Self::PushPbb(ethertype) => write!(out, "push_pbb:{ethertype:#06x}"),
            Self::PopPbb => out.write_str("pop_pbb"),
            Self::SetNwTtl(ttl) => write!(out, "mod_nw_ttl:{ttl}"),
            Self::DecNwTtl => out.write_str("dec_ttl"),
            Self::CopyTtlOut => out.write_str("copy_ttl_out"),
            Self::CopyTtlIn => out.write_str("copy_ttl_in"),
            Self::SetField(write) | Self::Load(write) => {
                write!(out, "set_field:{write}->{}", write.field)
            }
            Self::Move(copy) => write!(out, "move:{}->{}", copy.source, copy.destination),
            Self::Resubmit { in_port, table } => {
                out.write_str("resubmit(")?;
                if *in_port != port::IN_PORT {
                    write_number(out, Format::Port, (*in_port).into())?;
                }
                write!(out, ",{})", table.map(|table| table.to_string()).unwrap_or_default())
            }
            Self::OutputField { source, .. } => write!(out, "output:{source}"),
            Self::Note(note) => {
                let bytes: Vec<_> = note.0.iter().map(|byte| format!("{byte:02x}")).collect();
                write!(out, "note:{}", bytes.join("."))
            }
            Self::Exit => out.write_str("exit"),
        }
    }
}

impl Display for Instructions {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let mut parts = Vec::from_iter(self.meter.map(|id| format!("meter:{id}")));
        parts.extend(self.applied().iter().map(OfAction::to_string));
        parts.extend(self.clear_actions.then(|| "clear_actions".to_owned()));
        if !self.written().is_empty() {
            let actions = std::fmt::from_fn(|out| write_list(out, self.written()));
            parts.push(format!("write_actions({actions})"));
        }
        parts.extend(self.written_metadata().map(|(value, mask)| {
            let write =
                FieldValue { field: OfField::Metadata, value: value.into(), mask: mask.into() };
            format!("write_metadata:{write}")
        }));
        parts.extend(self.goto_table.map(|table| format!("goto_table:{table}")));
        if parts.is_empty() { out.write_str("drop") } else { write_list(out, parts) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_reads_as_in_ovs_ofctl() {
        let wanted = Match::default()
            .with(OfField::InPort, port::LOCAL.into())
            .with(OfField::EthType, 0x0800)
            .with(OfField::IpProto, 17)
            .with_masked(OfField::Ipv4Dst, 0x0a00_0000, 0xff00_0000)
            .with_masked(OfField::UdpDst, 0x100, 0xff00);
        assert_eq!(
            wanted.to_string(),
            "in_port=LOCAL,eth_type=0x800,ip_proto=17,ip_dst=10.0.0.0/8,udp_dst=0x100/0xff00"
        );
        let actions = [
            OfAction::set_field(OfField::EthSrc, 0x0200_0000_0001),
            OfAction::Resubmit { in_port: port::IN_PORT, table: Some(7) },
            OfAction::output(port::NORMAL),
        ];
        assert_eq!(
            Instructions { goto_table: Some(9), ..Instructions::applying(actions) }.to_string(),
            "set_field:02:00:00:00:00:01->eth_src,resubmit(,7),NORMAL,goto_table:9"
        );
        assert_eq!(Instructions::default().to_string(), "drop");
    }
}
