//! Why a request is refused. The codec knows each version's type and code.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OfError {
    // Hello.
    Incompatible,

    // Requests.
    BadVersion,
    BadType,
    BadMultipart,
    BadExperimenter,
    BadExperimenterType,
    NotPermitted,
    BadLength,
    BufferUnknown,
    BadTableId,
    IsSlave,
    BadPort,
    BadPacket,
    MultipartOverflow,

    // Actions.
    BadActionType,
    BadActionLength,
    BadActionExperimenter,
    BadActionExperimenterType,
    BadOutPort,
    BadArgument,
    TooManyActions,
    BadQueue,
    BadOutGroup,
    MatchInconsistent,
    UnsupportedOrder,
    BadTag,
    BadSetType,
    BadSetLength,
    BadSetArgument,

    // Instructions.
    UnknownInstruction,
    UnsupportedInstruction,
    BadGotoTable,
    BadInstructionExperimenter,
    BadInstructionLength,
    DuplicateInstruction,

    // Matches.
    BadMatchType,
    BadMatchLength,
    BadWildcards,
    BadField,
    BadValue,
    BadMask,
    BadPrerequisite,
    DuplicateField,

    // Flow-mods.
    FlowModFailed,
    TableFull,
    BadFlowTable,
    Overlap,
    BadFlowCommand,
    BadFlowFlags,
    BadEmergencyTimeout,

    // Group-mods.
    GroupExists,
    InvalidGroup,
    OutOfGroups,
    OutOfBuckets,
    GroupLoop,
    UnknownGroup,
    ChainedGroup,
    BadGroupType,
    BadGroupCommand,
    BadBucket,
    BadWatch,

    // Meter-mods.
    MeterExists,
    InvalidMeter,
    UnknownMeter,
    BadMeterCommand,
    BadMeterFlags,
    BadRate,
    BadBurst,
    BadBand,
    BadBandValue,
    OutOfMeters,
    OutOfBands,

    // Ports, queues, tables and the switch.
    PortModBadPort,
    BadHardwareAddress,
    BadPortConfig,
    BadAdvertise,
    QueueBadPort,
    UnknownQueue,
    TableModBadTable,
    BadTableConfig,
    TableFeaturesFixed,
    BadSwitchFlags,
    BadMissSendLength,

    // Roles and properties.
    StaleRole,
    BadRole,
    UnsupportedAsync,
    BadPropertyType,
    BadPropertyLength,
    BadPropertyValue,
    BadPropertyExperimenter,

    // Bundles.
    BadBundleId,
    BundleClosed,
    OutOfBundles,
    BadBundleType,
    BadBundleFlags,
    BundledBadLength,
    BundledBadXid,
    BundledUnsupported,
    BundleTooLong,
    BundleFailed,
}
