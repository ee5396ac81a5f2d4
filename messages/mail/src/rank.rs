//! Who may wait for whom: each rank only for those below it. See [`troupe_runtime::Sender`].

troupe_runtime::wait_order!(
    /// Work done for a peer: an OpenFlow session, a command, a scrape. Nobody waits for it.
    Client,
    /// The OVSDB client.
    Database,
    /// The main task, which starts, reloads and stops the others.
    Daemon,
    Reconciler,
    LinkMonitor,
    SpanningTree,
    FlowTables,
    ConnectionManager,
    Handler,
    /// Every other actor. These wait only for the installers.
    Owner,
    Installer
);
