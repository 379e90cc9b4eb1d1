//! What stands for `wire.rs` in a build without the feature `mpi`: types with no value.

pub(super) enum Wire {}
pub(super) enum Session {}

impl Wire {
    pub fn open() -> Result<(Session, Self, usize, usize), String> {
        Err("this build cannot join an MPI job; for `mpi`, build with `cargo build --release --features mpi`".into())
    }

    pub fn is_open() -> bool {
        false
    }

    pub fn host(&self) -> String {
        match *self {}
    }

    pub fn send(&self, _: usize, _: u16, _: &[u8], _: impl FnMut()) {}

    pub fn receive(&self) -> Option<(usize, u16, Vec<u8>)> {
        match *self {}
    }

    pub fn abort() -> ! {
        unreachable!("there is no job to end")
    }
}
