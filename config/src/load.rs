//! The ways to come by a validated configuration.

use std::path::Path;

use crate::error::Result;
use crate::layers::{Layers, Overrides};
use crate::{
    BridgeConfig, Config, ControllerTarget, DaemonSettings, Error, PortConfig, PortType, read, text,
};

/// Reads a TOML file, applies the overrides and validates the result. It touches nothing else on
/// the host.
pub fn load(path: &Path, overrides: &Overrides) -> Result<Config> {
    let layers = Layers::new(overrides)?;
    let source = text::read(path).map_err(|error| error.in_file(path))?;
    let blame = |error: Error| match layers.origin_of(&error) {
        Some(origin) => error.with_origin(origin),
        None => text::locate(&source, error).in_file(path),
    };
    let mut table = source.parse().map_err(|it| text::syntax_error(&source, &it).in_file(path))?;
    // A fault in the file counts even where it is overridden, since the next start may not be.
    read::config(&table).map_err(|error| text::locate(&source, error).in_file(path))?;
    layers.apply(&mut table)?;
    let mut config = read::config(&table).map_err(blame)?;
    let file = std::path::absolute(path).map_err(|error| error.to_string())?;
    config.resolve_paths(file.parent().unwrap_or(&file), &layers, overrides);
    config.validated().map_err(blame)
}

impl Config {
    /// Reads and validates the text of a file.
    pub fn from_toml(source: &str) -> Result<Self> {
        let table = source.parse().map_err(|error| text::syntax_error(source, &error))?;
        read::config(&table).and_then(Self::validated).map_err(|error| text::locate(source, error))
    }

    /// One bridge, `br0`, over existing devices.
    pub fn from_interfaces(
        interfaces: &[String],
        controllers: &[ControllerTarget],
        overrides: &Overrides,
    ) -> Result<Self> {
        let mut bridge = BridgeConfig::new("br0");
        bridge.ports =
            interfaces.iter().map(|name| PortConfig::new(name, PortType::System)).collect();
        bridge.settings.openflow.controllers = controllers.to_vec();
        Self::without_file(vec![bridge], overrides)
    }

    pub fn without_file(bridges: Vec<BridgeConfig>, overrides: &Overrides) -> Result<Self> {
        let (layers, mut table) = (Layers::new(overrides)?, toml::Table::new());
        layers.apply(&mut table)?;
        let mut config = Self { bridges, ..read::config(&table)? };
        config.resolve_paths(Path::new(""), &layers, overrides);
        config.validated().map_err(|error| match layers.origin_of(&error) {
            Some(origin) => error.with_origin(origin),
            None => error,
        })
    }

    fn validated(self) -> Result<Self> {
        self.validate().map(|()| self)
    }

    /// The file's own paths start at its `folder`.
    fn resolve_paths(&mut self, folder: &Path, layers: &Layers, overrides: &Overrides) {
        let run_dir = &mut self.daemon.run_dir;
        if !layers.sets("daemon", "run_dir") {
            *run_dir = match &overrides.default_run_dir {
                Some(default) if *run_dir == DaemonSettings::default().run_dir => default.clone(),
                _ => folder.join(&*run_dir),
            };
        }
        let Some(ssl) = &mut self.ssl else { return };
        for (key, path) in [
            ("private_key", &mut ssl.private_key),
            ("certificate", &mut ssl.certificate),
            ("ca_cert", &mut ssl.ca_cert),
        ] {
            if !layers.sets("ssl", key) {
                *path = folder.join(&*path);
            }
        }
    }
}

impl BridgeConfig {
    /// Reads the keys of one `[[bridge]]`, without validating them.
    pub fn from_toml(source: &str) -> Result<Self> {
        let table =
            source.parse().map_err(|error| text::syntax_error(source, &error).on_line(None));
        read::one_bridge(&table?)
    }
}
