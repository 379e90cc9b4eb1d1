//! The code of concurrent processes, as labels on the net that was made from them.

/// What a transition does besides passing control on.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Role {
    /// It waits for this, as it is written.
    Wait(String),
    Notify(String),
    Action(String),
    /// It sets or steps the counter of a loop, in these words.
    Count(String),
    Pass,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Instruction {
    pub process: usize,
    pub role: Role,
    /// When it goes first, if it is one side of a choice.
    pub condition: Option<String>,
    /// The places of the process's control token, before and after.
    pub from: u32,
    pub to: u32,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Code {
    /// Each name with the place where the process's loop starts.
    pub processes: Vec<(String, u32)>,
    /// The actions before the loops, which are not in the net.
    pub setup: Vec<String>,
    /// One for each transition.
    pub instructions: Vec<Instruction>,
}
