//! Exit statuses, and the errors that lead to them.

use std::io;

use parapetri::{Error, NetError, OptionError, OptionName};

pub const DONE: u8 = 0;
pub const FAULT: u8 = 1;
pub const WRONG_CALL: u8 = 2;
pub const NOT_REACHED: u8 = 3;
pub const INTERRUPTED: u8 = 130;

/// An exit status with its message.
pub struct Failure(pub u8, pub String);

impl From<NetError> for Failure {
    fn from(error: NetError) -> Self {
        Self(if error.is_in_settings() { WRONG_CALL } else { FAULT }, error.to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self(FAULT, error.to_string())
    }
}

impl From<OptionError> for Failure {
    fn from(error: OptionError) -> Self {
        let flag = |option: OptionName| format!("--{}", option.name().replace('_', "-"));
        Self(WRONG_CALL, error.describe(flag))
    }
}

impl Failure {
    /// For a simulation of the net in `file`.
    pub fn of_run(error: Error, file: &str) -> Self {
        match error {
            Error::Options(error) => error.into(),
            Error::Device(cause) => Self(FAULT, cause),
            error => Self(FAULT, format!("{file}: {error}")),
        }
    }
}
