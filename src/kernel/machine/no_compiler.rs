//! In place of the compiler, on a platform for which there is none.

use std::sync::atomic::AtomicPtr;

use super::code::Code;
use crate::kernel::state::layout::Layout;

pub(super) enum Compiler {}

impl Compiler {
    pub fn new() -> Result<Self, String> {
        Err("there is no code generator for this platform".into())
    }

    pub fn compile<P>(
        &mut self,
        _: &Code<P>,
        _: &Layout,
        _: &[AtomicPtr<()>],
        _: (&[u32], bool),
    ) -> Result<*const (), String> {
        match *self {}
    }
}
