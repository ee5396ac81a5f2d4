//! Internal to troupe: the Prometheus exporter.
