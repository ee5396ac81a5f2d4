//! Building a valid configuration from parts, of which some may not fit.

use std::collections::BTreeSet;

use troupe_config::{BridgeConfig, Config, Error};

use super::Problem;
use crate::client::RowId;

/// What stands or falls as one: a row, or some of its settings.
pub struct Part<T> {
    /// Those that are told if it falls.
    rows: Vec<RowId>,
    /// `None` for the whole row.
    setting: Option<&'static str>,
    pub apply: Box<dyn Fn(&mut T)>,
}

pub type BridgePart = Part<BridgeConfig>;

impl<T> Part<T> {
    pub fn whole(rows: Vec<RowId>, apply: impl Fn(&mut T) + 'static) -> Self {
        Self { rows, setting: None, apply: Box::new(apply) }
    }

    /// There is none if the setting has no `value`.
    pub fn setting<V: Clone + 'static>(
        row: RowId,
        setting: &'static str,
        value: Option<V>,
        apply: impl Fn(&mut T, V) + 'static,
    ) -> Option<Self> {
        let value = value?;
        let apply = Box::new(move |target: &mut T| apply(target, value.clone()));
        Some(Self { rows: vec![row], setting: Some(setting), apply })
    }
}

/// A part, and the way from a configuration to what it belongs in.
pub trait Placed {
    type Target;
    fn part(&self) -> &Part<Self::Target>;
    fn target<'a>(&self, config: &'a mut Config) -> Option<&'a mut Self::Target>;
}

impl Placed for Part<Config> {
    type Target = Config;

    fn part(&self) -> &Self {
        self
    }

    fn target<'a>(&self, config: &'a mut Config) -> Option<&'a mut Config> {
        Some(config)
    }
}

/// The first number is the index of its bridge.
impl Placed for (usize, &BridgePart) {
    type Target = BridgeConfig;

    fn part(&self) -> &BridgePart {
        self.1
    }

    fn target<'a>(&self, config: &'a mut Config) -> Option<&'a mut BridgeConfig> {
        config.bridges.get_mut(self.0)
    }
}

pub type Refused = BTreeSet<(RowId, Option<&'static str>)>;

pub struct Admission<'a> {
    /// Always valid.
    pub config: Config,
    pub problems: BTreeSet<Problem>,
    pub refused: Refused,
    pub refused_before: &'a Refused,
}

impl Admission<'_> {
    /// When two parts conflict, the later one is left out.
    pub fn admit<P: Placed>(&mut self, parts: &[P]) {
        let before = self.refused_before;
        let is_trusted = |placed: &P| {
            let part = placed.part();
            part.rows.first().is_none_or(|&row| !before.contains(&(row, part.setting)))
        };
        parts.chunk_by(|a, b| is_trusted(a) && is_trusted(b)).for_each(|run| self.admit_run(run));
    }

    /// Returns whether they all fit. If not, none is in.
    pub fn admit_all<P: Placed>(&mut self, parts: &[P]) -> bool {
        self.attempt(parts).is_ok()
    }

    fn attempt<P: Placed>(&mut self, run: &[P]) -> Result<(), Error> {
        let mut trial = self.config.clone();
        for placed in run {
            placed.target(&mut trial).into_iter().for_each(&placed.part().apply);
        }
        trial.validate().map(|()| self.config = trial)
    }

    /// Halves a run that fails, since validating after each of thousands would take seconds.
    fn admit_run<P: Placed>(&mut self, run: &[P]) {
        match (self.attempt(run), run) {
            (Ok(()), _) => {}
            (Err(error), [placed]) => self.refuse(placed.part(), &error),
            (Err(_), _) => run.chunks(run.len().div_ceil(2)).for_each(|half| self.admit_run(half)),
        }
    }

    pub fn refuse<T>(&mut self, part: &Part<T>, error: &Error) {
        for &row in &part.rows {
            self.refused.insert((row, part.setting));
            self.problems.insert(match part.setting {
                None => Problem::left_out(row, &error.brief()),
                Some(setting) => {
                    Problem::partial(row, format!("{setting} has no effect: {}", error.message()))
                }
            });
        }
    }
}
