//! A recorder that lasts for one scrape.

use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

const METADATA: Metadata<'static> = Metadata::new(module_path!(), Level::INFO, None);

pub type Labels<'a> = [(&'static str, &'a str)];

pub struct Scrape(PrometheusRecorder);

impl Default for Scrape {
    fn default() -> Self {
        Self(PrometheusBuilder::new().build_recorder())
    }
}

impl Scrape {
    /// Values with the same labels add up.
    pub fn counter(&self, name: &'static str, help: &'static str, labels: &Labels, value: u64) {
        self.0.describe_counter(name.into(), None, help.into());
        self.0.register_counter(&key(name, labels), &METADATA).increment(value);
    }

    /// Values with the same labels add up.
    pub fn gauge(
        &self,
        name: &'static str,
        help: &'static str,
        labels: &Labels,
        value: impl Into<f64>,
    ) {
        self.0.describe_gauge(name.into(), None, help.into());
        self.0.register_gauge(&key(name, labels), &METADATA).increment(value.into());
    }

    pub fn render(&self) -> String {
        self.0.handle().render()
    }
}

fn key(name: &'static str, labels: &Labels) -> Key {
    // The recorder takes a backslash before a quote or a backslash for an escape that is already
    // made, which would give two names one label.
    let label =
        |&(name, value): &(&'static str, &str)| Label::new(name, value.replace('\\', r"\\"));
    Key::from_parts(name, labels.iter().map(label).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_stays_one_label_value() {
        for (name, label) in [
            ("a\"b", r#"a\"b"#),
            ("a\\\"b", r#"a\\\"b"#),
            (r"a\\b\", r"a\\\\b\\"),
            ("a\\\n} 1", r"a\\\n} 1"),
        ] {
            let scrape = Scrape::default();
            scrape.counter("x_total", "Help.", &[("interface", name)], 7);
            let expected = format!("x_total{{interface=\"{label}\"}} 7");
            assert_eq!(scrape.render().lines().nth(2), Some(&*expected));
        }
    }
}
