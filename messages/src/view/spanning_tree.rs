#[derive(Clone, Debug, Default)]
pub struct SpanningTrees {}
