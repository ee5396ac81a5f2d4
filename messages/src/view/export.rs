#[derive(Clone, Debug, Default)]
pub struct ExportStatus {}
