//! Compiling the programs of a variant to machine code, with Cranelift.
//!
//! Nothing from a net's file reaches the code but numbers, and indices that the [emitter] checks.

mod emitter;
mod operands;
mod values;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

use super::Program;
use super::code::CompileTask;
use emitter::{emit, emit_detour, signature};

/// Each function gets pages of its own. If all started at the top of one, they would compete for
/// the same few sets of the instruction cache, so each starts where the last one ended.
const PAGE: usize = 4096;
const ALIGNMENT: usize = 64;

pub(super) struct Compiler {
    /// It is there until the drop.
    module: Option<Box<JITModule>>,
    offset: usize,
    /// The address of the [function for rare calls](emit_detour).
    detour: usize,
}

impl Compiler {
    pub fn new() -> Result<Self, String> {
        let mut flags = settings::builder();
        let verifies = if cfg!(debug_assertions) { "true" } else { "false" };
        for (name, value) in
            [("opt_level", "speed"), ("enable_verifier", verifies), ("unwind_info", "false")]
        {
            flags.set(name, value).map_err(|cause| cause.to_string())?;
        }
        let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags));
        let builder =
            JITBuilder::with_isa(isa.map_err(|x| x.to_string())?, default_libcall_names());
        let mut compiler =
            Self { module: Some(Box::new(JITModule::new(builder))), offset: 0, detour: 0 };
        let detour = compiler.define(|mut builder| {
            emit_detour(&mut builder);
            builder
        });
        compiler.detour = detour? as usize;
        Ok(compiler)
    }

    /// Returns the entry for a variant. It lasts as long as the compiler does, and the layout and
    /// the entries must not move before.
    pub fn compile<P: Program>(&mut self, task: CompileTask<'_, P>) -> Result<*const (), String> {
        let detour = self.detour;
        self.define(|builder| emit(builder, task, detour))
    }

    fn define(
        &mut self,
        write: impl FnOnce(FunctionBuilder<'_>) -> FunctionBuilder<'_>,
    ) -> Result<*const (), String> {
        let module = self.module.as_mut().expect("it has not been dropped");
        let (mut context, mut scratch) = (Context::new(), FunctionBuilderContext::new());
        context.func.signature = signature(module.isa().default_call_conv());
        let builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        write(builder).finalize(module.target_config());

        let compiled = context.compile(module.isa(), &mut ControlPlane::default());
        let buffer = &compiled.map_err(|cause| cause.inner.to_string())?.buffer;
        if !buffer.relocs().is_empty() {
            return Err("this processor lacks an instruction that the net needs".into());
        }
        let (offset, bytes) = (self.offset, [&[0; PAGE][..self.offset], buffer.data()].concat());
        self.offset = bytes.len().next_multiple_of(ALIGNMENT) % PAGE;
        let function = module.declare_anonymous_function(&context.func.signature);
        let function = function.map_err(|cause| cause.to_string())?;
        let refusal = |cause| format!("the system gives no executable memory ({cause})");
        module.define_function_bytes(function, ALIGNMENT as u64, &bytes, &[]).map_err(refusal)?;
        module.finalize_definitions().map_err(refusal)?;
        Ok(module.get_finalized_function(function).wrapping_add(offset).cast())
    }
}

impl Drop for Compiler {
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the entries are in the `SharedCode` that owns this compiler, and whatever runs
            // one holds a reference to that. Without this, a sweep would leak its code.
            unsafe { module.free_memory() };
        }
    }
}
