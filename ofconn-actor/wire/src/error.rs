//! Each version's type and code for an error.

use troupe_vocabulary::openflow::OfError::{self, *};

use crate::Version;
use crate::buffer::{Out, Put};
use crate::header::{NICIRA, ONF};

const EXPERIMENTER: u16 = 0xffff;
const NICIRA_ERROR: u16 = 0xb0c2;
const FIRST_NICIRA_CODE: u16 = 256;
const BUNDLE_FAILED: u16 = 17;
const ONF_FIRST_BUNDLE_ERROR: u16 = 2300;
const ONF_DUPLICATE_INSTRUCTION: u16 = 2600;

pub fn put(out: &mut Out, version: Version, error: OfError) -> &mut Out {
    let (kind, code) = if version == Version::V1_0 { codes_1_0(error) } else { codes(error) };
    match version {
        Version::V1_0 if code >= FIRST_NICIRA_CODE || error == BadOutGroup => {
            out.u16(NICIRA_ERROR).u16(0).u32(NICIRA).u16(kind).u16(code)
        }
        Version::V1_3 if kind == BUNDLE_FAILED => {
            out.u16(EXPERIMENTER).u16(ONF_FIRST_BUNDLE_ERROR + code).u32(ONF)
        }
        Version::V1_3 if error == DuplicateInstruction => {
            out.u16(EXPERIMENTER).u16(ONF_DUPLICATE_INSTRUCTION).u32(ONF)
        }
        _ => out.u16(kind).u16(code),
    }
}

fn codes(error: OfError) -> (u16, u16) {
    match error {
        Incompatible => (0, 0),
        BadVersion => (1, 0),
        BadType => (1, 1),
        BadMultipart => (1, 2),
        BadExperimenter => (1, 3),
        BadExperimenterType => (1, 4),
        NotPermitted => (1, 5),
        BadLength => (1, 6),
        BufferUnknown => (1, 8),
        BadTableId => (1, 9),
        IsSlave => (1, 10),
        BadPort => (1, 11),
        BadPacket => (1, 12),
        MultipartOverflow => (1, 13),
        BadActionType => (2, 0),
        BadActionLength => (2, 1),
        BadActionExperimenter => (2, 2),
        BadActionExperimenterType => (2, 3),
        BadOutPort => (2, 4),
        BadArgument => (2, 5),
        TooManyActions => (2, 7),
        BadQueue => (2, 8),
        BadOutGroup => (2, 9),
        MatchInconsistent => (2, 10),
        UnsupportedOrder => (2, 11),
        BadTag => (2, 12),
        BadSetType => (2, 13),
        BadSetLength => (2, 14),
        BadSetArgument => (2, 15),
        UnknownInstruction => (3, 0),
        UnsupportedInstruction => (3, 1),
        BadGotoTable => (3, 2),
        BadInstructionExperimenter => (3, 5),
        BadInstructionLength => (3, 7),
        DuplicateInstruction => (3, 9),
        BadMatchType => (4, 0),
        BadMatchLength => (4, 1),
        BadWildcards => (4, 5),
        BadField => (4, 6),
        BadValue => (4, 7),
        BadMask => (4, 8),
        BadPrerequisite => (4, 9),
        DuplicateField => (4, 10),
        FlowModFailed => (5, 0),
        TableFull => (5, 1),
        BadFlowTable => (5, 2),
        Overlap => (5, 3),
        BadEmergencyTimeout => (5, 5),
        BadFlowCommand => (5, 6),
        BadFlowFlags => (5, 7),
        GroupExists => (6, 0),
        InvalidGroup => (6, 1),
        OutOfGroups => (6, 3),
        OutOfBuckets => (6, 4),
        GroupLoop => (6, 7),
        UnknownGroup => (6, 8),
        ChainedGroup => (6, 9),
        BadGroupType => (6, 10),
        BadGroupCommand => (6, 11),
        BadBucket => (6, 12),
        BadWatch => (6, 13),
        PortModBadPort => (7, 0),
        BadHardwareAddress => (7, 1),
        BadPortConfig => (7, 2),
        BadAdvertise => (7, 3),
        TableModBadTable => (8, 0),
        BadTableConfig => (8, 1),
        QueueBadPort => (9, 0),
        UnknownQueue => (9, 1),
        BadSwitchFlags => (10, 0),
        BadMissSendLength => (10, 1),
        StaleRole => (11, 0),
        BadRole => (11, 2),
        MeterExists => (12, 1),
        InvalidMeter => (12, 2),
        UnknownMeter => (12, 3),
        BadMeterCommand => (12, 4),
        BadMeterFlags => (12, 5),
        BadRate => (12, 6),
        BadBurst => (12, 7),
        BadBand => (12, 8),
        BadBandValue => (12, 9),
        OutOfMeters => (12, 10),
        OutOfBands => (12, 11),
        TableFeaturesFixed => (13, 5),
        BadPropertyType => (14, 0),
        BadPropertyLength => (14, 1),
        BadPropertyValue => (14, 2),
        BadPropertyExperimenter => (14, 5),
        UnsupportedAsync => (15, 1),
        BadBundleId => (17, 2),
        BundleClosed => (17, 4),
        OutOfBundles => (17, 5),
        BadBundleType => (17, 6),
        BadBundleFlags => (17, 7),
        BundledBadLength => (17, 8),
        BundledBadXid => (17, 9),
        BundledUnsupported => (17, 10),
        BundleTooLong => (17, 12),
        BundleFailed => (17, 13),
    }
}

/// The nearest that OpenFlow 1.0 has, or Nicira's code.
fn codes_1_0(error: OfError) -> (u16, u16) {
    match error {
        Incompatible => (0, 0),
        BadVersion => (1, 0),
        BadType => (1, 1),
        BadMultipart => (1, 2),
        BadExperimenter => (1, 3),
        BadExperimenterType => (1, 4),
        BadLength | BadPacket | MultipartOverflow | BadMatchLength => (1, 6),
        BufferUnknown => (1, 8),
        BadActionType => (2, 0),
        BadActionLength => (2, 1),
        BadActionExperimenter => (2, 2),
        BadActionExperimenterType => (2, 3),
        BadOutPort => (2, 4),
        BadArgument | BadTag => (2, 5),
        BadOutGroup => (2, 9),
        BadTableId => (1, 512),
        BadRole => (1, 513),
        BadPort => (1, 514),
        MatchInconsistent => (1, 522),
        BadSetType => (1, 523),
        BadSetLength => (1, 524),
        BadSetArgument => (1, 525),
        BadFlowFlags => (3, 258),
        TooManyActions => (2, 7),
        BadQueue => (2, 8),
        UnsupportedOrder | FlowModFailed => (3, 5),
        BadWildcards => (1, 262),
        BadField => (0, 263),
        BadValue => (1, 258),
        BadMask => (1, 259),
        BadPrerequisite => (1, 260),
        DuplicateField => (1, 261),
        TableFull => (3, 0),
        BadFlowTable => (3, 2),
        Overlap => (3, 1),
        BadEmergencyTimeout => (3, 3),
        BadFlowCommand => (3, 4),
        PortModBadPort => (4, 0),
        BadHardwareAddress => (4, 1),
        QueueBadPort => (5, 0),
        UnknownQueue => (5, 1),
        // "Not permitted".
        _ => (1, 5),
    }
}
