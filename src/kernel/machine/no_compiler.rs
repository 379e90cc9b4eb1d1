//! In place of the compiler, on a platform for which there is none.

use super::code::CompileTask;

pub(super) enum Compiler {}

impl Compiler {
    pub fn new() -> Result<Self, String> {
        Err("there is no code generator for this platform".into())
    }

    pub fn compile<P>(&mut self, _: CompileTask<'_, P>) -> Result<*const (), String> {
        match *self {}
    }
}
