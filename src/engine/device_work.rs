//! What a run on a graphics device did.

/// The device of a run, and the data that went to it and back.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct DeviceWork {
    /// The adapter's name and its backend.
    pub adapter: String,
    /// Whether it only imitates a device on the CPU. Its speed then says nothing about a real one.
    pub software: bool,
    /// Whether the results are the CPU's to the bit. Those of replications agree only statistically.
    pub exact: bool,
    /// The rounds of a `hold` net, or the instants of a `race` net; or with an invocation for each
    /// replication, the most turns of their loop.
    pub steps: u64,
    /// The times that the host handed work over and waited for it.
    pub submissions: u64,
    /// The bytes that carried the net and its initial state to the device.
    pub setup_bytes: u64,
    /// The bytes that went either way to steer the run.
    pub control_bytes: u64,
    /// The bytes of accounts that came back.
    pub account_bytes: u64,
}

impl DeviceWork {
    /// That of two runs on one device.
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            steps: self.steps + other.steps,
            submissions: self.submissions + other.submissions,
            setup_bytes: self.setup_bytes + other.setup_bytes,
            control_bytes: self.control_bytes + other.control_bytes,
            account_bytes: self.account_bytes + other.account_bytes,
            ..self
        }
    }

    /// The bytes moved between host and device for each step, the set-up aside.
    pub fn bytes_per_step(&self) -> f64 {
        (self.control_bytes + self.account_bytes) as f64 / self.steps.max(1) as f64
    }
}
