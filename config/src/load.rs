//! The ways to come by a validated configuration.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::read::{self, text};
use crate::{BridgeConfig, Config, ControllerTarget, DatapathChoice, Error, PortConfig, PortType};

const RUN_DIR_VARIABLE: &str = "TROUPE_RUN_DIR";

/// What the command line sets. It wins over `TROUPE_RUN_DIR`, which wins over the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overrides {
    pub run_dir: Option<PathBuf>,
    pub datapath: Option<DatapathChoice>,
}

/// Reads and validates a TOML file. It touches nothing else on the host.
pub fn load(path: &Path, overrides: &Overrides) -> Result<Config> {
    let read_file = || {
        let mut config = Config::from_toml(&text::read(path)?)?;
        let file = std::path::absolute(path).map_err(|error| error.to_string())?;
        config.resolve_paths(file.parent().unwrap_or(&file));
        Ok(config)
    };
    read_file().map_err(|error: Error| error.in_file(path))?.overridden(overrides)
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
        Self { bridges: vec![bridge], ..Self::default() }.overridden(overrides)
    }

    fn validated(self) -> Result<Self> {
        self.validate().map(|()| self)
    }

    fn resolve_paths(&mut self, folder: &Path) {
        let ssl_files = self
            .ssl
            .iter_mut()
            .flat_map(|ssl| [&mut ssl.private_key, &mut ssl.certificate, &mut ssl.ca_cert]);
        for path in ssl_files.chain([&mut self.daemon.run_dir]) {
            *path = folder.join(&*path);
        }
    }

    /// Validates the result.
    pub fn overridden(mut self, overrides: &Overrides) -> Result<Self> {
        let variable = std::env::var_os(RUN_DIR_VARIABLE).map(PathBuf::from);
        let variable = variable.as_deref().map(utf8).transpose()?;
        let environment: HashMap<String, String> =
            variable.map(|dir| (RUN_DIR_VARIABLE.to_owned(), dir.to_owned())).into_iter().collect();
        let in_file = utf8(&self.daemon.run_dir)?;
        let flag = overrides.run_dir.as_deref().map(utf8).transpose()?;
        let layered = || {
            let environment = config::Environment::with_prefix("TROUPE")
                .ignore_empty(true)
                .source(Some(environment));
            let layers = config::Config::builder()
                .set_default("run_dir", in_file)?
                .set_default("datapath", self.daemon.datapath.name())?
                .add_source(environment)
                .set_override_option("run_dir", flag)?
                .set_override_option("datapath", overrides.datapath.map(|choice| choice.name()))?
                .build()?;
            Ok((layers.get_string("run_dir")?, layers.get_string("datapath")?))
        };
        let (run_dir, datapath) =
            layered().map_err(|error: config::ConfigError| error.to_string())?;
        self.daemon.run_dir = run_dir.into();
        self.daemon.datapath = datapath.parse()?;
        self.validated()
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

fn utf8(run_dir: &Path) -> Result<&str> {
    run_dir.to_str().ok_or_else(|| format!("the run directory {run_dir:?} is not UTF-8").into())
}
