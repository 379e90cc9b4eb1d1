//! What stands for `transport.rs` in a build without the feature `mpi`: types with no value.

pub(super) enum Transport {}
pub(super) enum Finalizer {}

impl Transport {
    pub fn open() -> Result<(Finalizer, Self), String> {
        Err("this build cannot join an MPI job; build it with `cargo build --release --features mpi`".into())
    }

    pub fn is_open() -> bool {
        false
    }

    pub fn rank(&self) -> usize {
        match *self {}
    }

    pub fn ranks(&self) -> usize {
        match *self {}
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
