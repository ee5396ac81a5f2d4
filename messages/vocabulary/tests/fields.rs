//! The table of fields, and the manual's page that is made from it.

use std::collections::HashSet;
use std::path::Path;

use troupe_vocabulary::flow::FlowKey;
use troupe_vocabulary::openflow::{OfField, Prerequisite, WireId};

#[test]
fn no_two_fields_share_an_id_or_a_register() {
    let mut ids = HashSet::new();
    for field in OfField::ALL {
        assert!(!field.wire_ids().is_empty() && field.wire_len() < 128, "{field}");
        assert!(field.wire_ids().iter().all(|id| ids.insert(format!("{id:?}"))), "{field}");
    }
    for field in OfField::registers() {
        let mut key = FlowKey::default();
        field.set(&mut key, u128::MAX, u128::MAX);
        let changed = OfField::ALL.iter().filter(|other| other.get(&key) != 0);
        assert_eq!(Vec::from_iter(changed), [&field]);
        assert_eq!(field.get(&key), field.all_bits());
    }
}

fn manual_row(field: &OfField) -> String {
    let ids = field.wire_ids().iter().map(|id| match id {
        WireId::Basic(number) => format!("OXM {number}"),
        WireId::Onf(number) => format!("ONF {number}"),
        WireId::Nxm0(number) => format!("NXM_OF {number}"),
        WireId::Nxm1(number) => format!("NXM_NX {number}"),
    });
    let needs = Some(field.prerequisite()).filter(|&it| it != Prerequisite::Nothing);
    let needs = needs.map(|it| format!("{it:?}")).unwrap_or_default();
    let [mask, write] =
        [field.is_maskable(), field.is_writable()].map(|it| if it { "Yes" } else { "No" });
    let (bits, ids) = (field.bits(), Vec::from_iter(ids).join(", "));
    format!("| `{field}` | {bits} | {needs} | {mask} | {write} | {ids} |\n")
}

#[test]
fn the_manual_lists_the_table() {
    const RULE: &str = "| --- |\n";
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/fields.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let (head, _) = page.split_once(RULE).unwrap();
    let wanted = format!("{head}{RULE}{}", String::from_iter(OfField::ALL.iter().map(manual_row)));
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, wanted).unwrap();
    }
    assert!(page == wanted, "docs/fields.md is out of date: run this test with UPDATE_DOCS=1");
}
