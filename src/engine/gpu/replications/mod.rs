//! Replications on a graphics device, one in each invocation of a shader that is made for the net.
//!
//! The device has the CPU's streams and clock, but draws delays and works out expressions in 32-bit
//! floats, by other methods. So its results agree with the CPU's statistically, not to the bit.
//! Only sums over thousands of replications come back.

mod rules;
mod shader;
mod writer;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut, cast_slice_mut};
use wgpu::{BindGroup, Buffer, CommandEncoder};

use super::device::{BEYOND_LIMITS, Bindings, CompiledShader, Gpu};
use crate::engine::DeviceWork;
use crate::kernel::fault::{Cause, Fault};
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
use shader::{MOST_SLOTS, ShaderSource, columns, first_slots};

/// As in frame.wgsl.
const WORKGROUP: u32 = 64;
/// The replications that one workgroup sums up.
const SLAB: u32 = 4096;
const UNDEFINED: f32 = 3.0e38;
const OUT_OF_SLOTS: u32 = 1;
const TOO_MANY_TOKENS: u32 = 2;
const ENDLESS_INSTANT: u32 = 3;

const ENTRIES: [&str; 3] = ["advance", "read", "reduce"];
const BINDINGS: Bindings = Bindings { buffers: 4, read_only: 0 };
/// A buffer stays within the limit that every adapter has.
const BUFFER_BYTES: usize = 64 << 20;
const MOST_AT_ONCE: usize = 1 << 18;
/// Drivers end a submission that takes seconds, so one aims at this.
const SUBMISSION: Duration = Duration::from_millis(100);

/// In the order of [`ENTRIES`].
#[derive(Debug, Clone, Copy)]
enum EntryPoint {
    Advance,
    Read,
    Reduce,
}

/// One pass, and its workgroups in two dimensions.
#[derive(Debug, Clone, Copy)]
struct Dispatch {
    entry_point: EntryPoint,
    x: u32,
    y: u32,
}

/// The shader's buffers, in the order of their bindings.
#[derive(Debug, Clone, Copy)]
enum Binding {
    Control,
    States,
    Values,
    Columns,
}

/// What the host asks for, and what the invocations report. frame.wgsl mirrors it.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Control {
    seed: u64,
    first: u64,
    until: u64,
    time: f32,
    count: u32,
    steps: u32,
    is_fresh: u32,
    is_last: u32,
    unfinished: u32,
    fault: u32,
    fault_time: f32,
    firings: u64,
}

/// One figure of some replications, over those in which it has a value.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Column {
    pub count: u32,
    pub mean: f32,
    /// The sum of squared deviations from the mean.
    pub squares: f32,
    /// The least value and the greatest, each with how often it came.
    pub least: f32,
    pub at_least: u32,
    pub greatest: f32,
    pub at_greatest: u32,
}

/// What the device cannot do for a net, if there is anything.
pub(crate) fn refusal(plan: &Plan) -> Option<String> {
    ShaderSource::of(plan, &first_slots(plan)).err()
}

/// A compiled shader with its buffers.
struct LoadedShader {
    compiled: CompiledShader,
    group: BindGroup,
    /// By [`Binding`].
    buffers: [Buffer; 4],
    staging: Buffer,
    most_steps: u32,
    most_at_once: u32,
}

impl LoadedShader {
    fn new(gpu: &Gpu, plan: &Plan, slots: &[u32], wanted: u64) -> Result<Self, String> {
        let ShaderSource { source, state_bytes, most_steps } = ShaderSource::of(plan, slots)?;
        let columns = columns(plan, true);
        let count = (BUFFER_BYTES / state_bytes.max(4 * columns))
            .min(wanted.min(MOST_AT_ONCE as u64) as usize);
        let sums = size_of::<Column>() * columns * count.div_ceil(SLAB as usize);
        let buffers = [
            gpu.storage("control", size_of::<Control>())?,
            gpu.storage("states", state_bytes * count)?,
            gpu.storage("figures", 4 * columns * count)?,
            gpu.storage("sums", sums)?,
        ];
        let compiled = gpu.compile(&source, BINDINGS, &ENTRIES);
        let group = gpu.bind(&compiled, &buffers);
        let staging = gpu.staging(sums.max(4 * count));
        gpu.check().map(|()| Self {
            compiled,
            group,
            buffers,
            staging,
            most_steps,
            most_at_once: count as u32,
        })
    }

    fn buffer(&self, binding: Binding) -> &Buffer {
        &self.buffers[binding as usize]
    }
}

/// Batches of replications, one batch at a time.
pub(crate) struct Replications {
    gpu: Arc<Gpu>,
    plan: Arc<Plan>,
    /// The most replications that are wanted in all.
    wanted: u64,
    /// For each transition, the timers that the shader has room for.
    slots: Vec<u32>,
    shader: LoadedShader,
    control: Control,
    /// The steps of all invocations together in the next submission.
    effort: u64,
    pub work: DeviceWork,
}

fn fault(cause: String) -> Fault {
    Fault { time: 0, cause: Cause::Engine(cause) }
}

impl Replications {
    pub fn new(plan: &Arc<Plan>, seed: u64, wanted: u64) -> Result<Self, Fault> {
        let gpu = Gpu::shared().map_err(fault)?;
        let slots = first_slots(plan);
        let shader = LoadedShader::new(&gpu, plan, &slots, wanted).map_err(fault)?;
        let control = Control { seed: Streams::of_seed(seed), ..Control::default() };
        let work = gpu.work(false);
        Ok(Self {
            gpu,
            plan: Arc::clone(plan),
            wanted,
            slots,
            shader,
            control,
            effort: 1 << 16,
            work,
        })
    }

    pub fn most_at_once(&self) -> u64 {
        self.shader.most_at_once.into()
    }

    /// Puts a batch at time 0.
    pub fn start(&mut self, batch: Range<u64>) {
        self.control.first = batch.start;
        self.control.count = (batch.end - batch.start) as u32;
        self.control.is_fresh = 1;
    }

    fn dispatch(&self, passes: &[Dispatch]) -> CommandEncoder {
        let (mut commands, shader) = (self.gpu.encoder(), &self.shader);
        self.gpu.queue.write_buffer(shader.buffer(Binding::Control), 0, bytes_of(&self.control));
        if self.control.is_fresh == 1 {
            commands.clear_buffer(shader.buffer(Binding::States), 0, None);
        }
        let mut pass = commands.begin_compute_pass(&Default::default());
        pass.set_bind_group(0, &shader.group, &[]);
        for &Dispatch { entry_point, x, y } in passes {
            pass.set_pipeline(&shader.compiled.pipelines[entry_point as usize]);
            pass.dispatch_workgroups(x, y, 1);
        }
        drop(pass);
        commands
    }

    /// A pass with an invocation for each replication of the batch.
    fn over_batch(&self, entry_point: EntryPoint) -> Dispatch {
        Dispatch { entry_point, x: self.control.count.div_ceil(WORKGROUP), y: 1 }
    }

    fn submit_and_read(
        &mut self,
        commands: CommandEncoder,
        binding: Binding,
        offset: usize,
        into: &mut [u8],
    ) -> Result<(), Fault> {
        self.work.submissions += 1;
        match binding {
            Binding::Control => self.work.control_bytes += 2 * into.len() as u64,
            _ => self.work.account_bytes += into.len() as u64,
        }
        let source = self.shader.buffer(binding);
        self.gpu
            .submit_and_read(commands, source, offset as u64, &self.shader.staging, into)
            .map_err(fault)
    }

    /// One submission towards `until`. It returns the number of replications that are not there yet,
    /// or `None` if they needed a shader with more slots, and the batch must start again.
    pub fn advance(&mut self, until: Tick) -> Result<Option<u32>, Fault> {
        let count = u64::from(self.control.count);
        self.control.until = until;
        self.control.steps = (self.effort / count).max(8).min(self.shader.most_steps.into()) as u32;
        let (mut report, start) = (Control::default(), Instant::now());
        let commands = self.dispatch(&[self.over_batch(EntryPoint::Advance)]);
        self.submit_and_read(commands, Binding::Control, 0, bytes_of_mut(&mut report))?;
        self.control.is_fresh = 0;
        self.work.steps += u64::from(self.control.steps);
        // Only those that are unfinished are known to have made all their steps.
        let (steps, time) = (u64::from(self.control.steps), start.elapsed());
        self.effort = match SUBMISSION.div_duration_f64(time) {
            share @ ..1.0 => (0.75 * share * (steps * count) as f64) as u64,
            _ if 2 * u64::from(report.unfinished) >= count => 2 * steps * count,
            _ => self.effort,
        };

        let (kind, node) = (report.fault >> 24, report.fault & 0xff_ffff);
        match kind {
            0 => Ok(Some(report.unfinished)),
            OUT_OF_SLOTS if self.slots[node as usize] < MOST_SLOTS => {
                self.slots[node as usize] = MOST_SLOTS.min(4 * self.slots[node as usize]);
                self.shader = LoadedShader::new(&self.gpu, &self.plan, &self.slots, self.wanted)
                    .map_err(fault)?;
                Ok(None)
            }
            _ => Err(Fault {
                time: self.plan.clock.long_delay(report.fault_time.into()),
                cause: Cause::Engine(self.describe_fault(kind, node)),
            }),
        }
    }

    fn describe_fault(&self, kind: u32, node: u32) -> String {
        let model = &self.plan.model;
        let transition = |t| model.transition_names.get(t);
        match kind {
            OUT_OF_SLOTS => format!(
                "transition `{}` has more than {MOST_SLOTS} timers at once{BEYOND_LIMITS}",
                transition(node)
            ),
            TOO_MANY_TOKENS => match node.checked_sub(model.tokens.len() as u32) {
                Some(t) => format!(
                    "transition `{}` has more than 2 billion timers at once{BEYOND_LIMITS}",
                    transition(t)
                ),
                None => format!(
                    "place `{}` has more than 2 billion tokens{BEYOND_LIMITS}",
                    model.place_names.get(node)
                ),
            },
            ENDLESS_INSTANT => format!(
                "an instant has more than 30,000 firings, the last of `{}`{BEYOND_LIMITS}; a loop may take no time",
                transition(node)
            ),
            _ => format!(
                "transition `{}`: its guard, weight, delay or a count has no valid value; a run on the CPU gives the details",
                transition(node)
            ),
        }
    }

    /// For each of the [`columns`], the sums of each slab of the batch; and at the last stop the firings.
    pub fn read(&mut self, time: f64, is_last: bool) -> Result<(Vec<Vec<Column>>, u64), Fault> {
        (self.control.time, self.control.is_last) = (time as f32, is_last.into());
        let (count, columns) = (self.control.count, columns(&self.plan, is_last));
        let slabs = count.div_ceil(SLAB);
        let reduce = Dispatch { entry_point: EntryPoint::Reduce, x: slabs, y: columns as u32 };
        let commands = self.dispatch(&[self.over_batch(EntryPoint::Read), reduce]);
        let mut sums = vec![Column::default(); columns * slabs as usize];
        let mut report = Control::default();
        self.submit_and_read(commands, Binding::Columns, 0, cast_slice_mut(&mut sums))?;
        if is_last {
            self.submit_and_read(
                self.gpu.encoder(),
                Binding::Control,
                0,
                bytes_of_mut(&mut report),
            )?;
        }
        Ok((sums.chunks(slabs as usize).map(Vec::from).collect(), report.firings))
    }

    /// The values of a column as it was last read.
    pub fn values(&mut self, column: usize) -> Result<impl Iterator<Item = f64> + use<>, Fault> {
        let mut values = vec![0f32; self.control.count as usize];
        self.submit_and_read(
            self.gpu.encoder(),
            Binding::Values,
            4 * column * values.len(),
            cast_slice_mut(&mut values),
        )?;
        Ok(values.into_iter().filter(|&value| value != UNDEFINED).map(f64::from))
    }
}
