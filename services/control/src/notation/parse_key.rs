//! Reads the kernel's key notation.

use anyhow::{Context, Result, ensure};
use troupe_vocabulary::flow::{FlowKey, MAX_MPLS_LABELS, MAX_VLAN_TAGS, VLAN_PRESENT, ethertype};

use super::Described;
use super::attributes::{self, Attribute, MPLS, VLAN};
use super::value::{parse_integer, parse_value};
use crate::daemon::find;

/// Metadata that `ovs-dpctl` prints and troupe has no use for, as long as it is zero.
const IDLE_METADATA: [&str; 7] =
    ["skb_priority", "skb_mark", "packet_type", "ct_state", "ct_zone", "ct_mark", "ct_label"];

/// Members that are not given are zero, and masks are left aside, so a cached flow's key will do.
pub fn parse(text: &str) -> Result<Described> {
    let mut reader = Reader::default();
    reader.read(text, 0)?;
    Ok(reader.flow)
}

#[derive(Default)]
struct Reader {
    flow: Described,
    tags: usize,
    labels: usize,
}

impl Reader {
    fn read(&mut self, mut text: &str, depth: usize) -> Result<()> {
        let mut headers = Vec::new();
        while let Some((name, arguments)) = next_attribute(&mut text)? {
            match name {
                "in_port" => self.flow.in_port = Some(arguments.trim().to_owned()),
                "encap" => {
                    ensure!(
                        depth < self.tags || arguments.is_empty(),
                        "encap() must follow a vlan()"
                    );
                    self.read(arguments, depth + 1)?;
                }
                // A tag that is cut short.
                "vlan" if arguments == "0" => {}
                "vlan" => self.read_tag(arguments)?,
                "mpls" => self.read_label(arguments)?,
                _ if IDLE_METADATA.contains(&name) => {
                    let is_zero = |(_, value)| parse_integer(value) == Some(0);
                    ensure!(members(arguments).all(is_zero), "troupe has no {name}; leave it out");
                }
                _ => {
                    let known = attributes::all().map(|attribute| (attribute.name, attribute));
                    let attribute = find("attribute", name, known)?;
                    fill(&mut self.flow.key, attribute, arguments)?;
                    headers.extend(attributes::PAYLOAD.iter().find(|header| header.name == name));
                }
            }
        }
        for Attribute { name, applies, .. } in headers {
            ensure!(applies(&self.flow.key), "{name}() does not fit the eth_type and proto given");
        }
        Ok(())
    }

    fn read_tag(&mut self, arguments: &str) -> Result<()> {
        let (key, mut tag) = (&mut self.flow.key, FlowKey::default());
        ensure!(self.tags < MAX_VLAN_TAGS, "a key has at most {MAX_VLAN_TAGS} VLAN tags");
        let has_vlan_type = matches!(key.eth_type, ethertype::VLAN | ethertype::QINQ);
        ensure!(has_vlan_type, "vlan() must follow eth_type(0x8100) or eth_type(0x88a8)");
        fill(&mut tag, &VLAN, arguments)?;
        key.vlan_tci[self.tags] = tag.vlan_tci[0] | VLAN_PRESENT;
        key.vlan_tpid[self.tags] = std::mem::take(&mut key.eth_type);
        self.tags += 1;
        Ok(())
    }

    fn read_label(&mut self, arguments: &str) -> Result<()> {
        let (key, mut label) = (&mut self.flow.key, FlowKey::default());
        ensure!(self.labels < MAX_MPLS_LABELS, "a key has at most {MAX_MPLS_LABELS} MPLS labels");
        ensure!(key.is_mpls(), "mpls() must follow eth_type(0x8847) or eth_type(0x8848)");
        fill(&mut label, &MPLS, arguments)?;
        key.mpls_lse[self.labels] = label.mpls_lse[0];
        self.labels += 1;
        Ok(())
    }
}

/// Takes `name(arguments)` off the front of the text.
fn next_attribute<'a>(text: &mut &'a str) -> Result<Option<(&'a str, &'a str)>> {
    let rest = text.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
    if rest.is_empty() {
        return Ok(None);
    }
    let (name, rest) = rest
        .split_once('(')
        .with_context(|| format!("{rest:?} is not an attribute such as eth(...)"))?;
    let mut depth = 1usize;
    let closes = |byte| {
        depth = depth + usize::from(byte == b'(') - usize::from(byte == b')');
        depth == 0
    };
    let end = rest.bytes().position(closes).with_context(|| format!("{name:?} lacks its \")\""))?;
    *text = &rest[end + 1..];
    Ok(Some((name.trim(), &rest[..end])))
}

/// Names and values, without masks.
fn members(arguments: &str) -> impl Iterator<Item = (&str, &str)> {
    let words = arguments.split(',').map(str::trim).filter(|word| !matches!(*word, "" | "..."));
    words.map(|word| {
        let (name, value) = word.split_once('=').unwrap_or(("", word));
        (name, value.split_once('/').map_or(value, |(value, _)| value))
    })
}

fn fill(key: &mut FlowKey, attribute: &Attribute, arguments: &str) -> Result<()> {
    for (name, text) in members(arguments) {
        let known = attribute.members.iter().map(|member| (member.name, member));
        let member = find(&format!("member of {}()", attribute.name), name, known)?;
        let label = if name.is_empty() { attribute.name } else { name };
        member.set(key, parse_value(label, text, member.width())?);
    }
    Ok(())
}
