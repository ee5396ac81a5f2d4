#[derive(Clone, Debug, Default)]
pub struct MulticastTables {}
