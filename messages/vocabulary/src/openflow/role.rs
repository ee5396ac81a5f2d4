//! A controller's role.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Equal = 1,
    Master = 2,
    Slave = 3,
}

impl Role {
    pub fn label(self) -> &'static str {
        match self {
            Self::Equal => "equal",
            Self::Master => "master",
            Self::Slave => "slave",
        }
    }
}
