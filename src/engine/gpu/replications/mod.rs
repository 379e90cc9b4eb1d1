//! Replications on a graphics device, one in each invocation of a shader that is made for the net.
//!
//! The device has the CPU's streams and clock, but draws delays and works out expressions in 32-bit
//! floats, by other methods. So its results agree with the CPU's statistically, not to the bit.
//! Only sums over thousands of replications come back.

mod program;
mod rules;
mod source;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut, cast_slice_mut};
use wgpu::{BindGroup, Buffer, CommandEncoder};

use super::device::{Gpu, Kernels};
use crate::engine::DeviceWork;
use crate::kernel::fault::{Cause, Fault};
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
use program::{MOST_SLOTS, Program, columns, first_slots};

/// As in frame.wgsl.
const WORKGROUP: u32 = 64;
const SLAB: u32 = 4096;
const UNDEFINED: f32 = 3.0e38;
const OUT_OF_SLOTS: u32 = 1;
const TOO_MANY_TOKENS: u32 = 2;
const ENDLESS_INSTANT: u32 = 3;

const ENTRIES: [&str; 3] = ["advance", "read", "reduce"];
/// A buffer stays within the limit that every adapter has.
const BUFFER_BYTES: usize = 64 << 20;
const MOST_AT_ONCE: usize = 1 << 18;
/// Drivers end a submission that takes seconds, so one aims at this.
const SUBMISSION: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Job {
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
    Program::of(plan, &first_slots(plan)).err()
}

/// A compiled program with its buffers.
struct Shader {
    kernels: Kernels,
    group: BindGroup,
    /// The job, the states, the values and the columns.
    buffers: [Buffer; 4],
    window: Buffer,
    most_steps: u32,
    most_at_once: u32,
}

impl Shader {
    fn new(gpu: &Gpu, plan: &Plan, slots: &[u32], wanted: u64) -> Result<Self, String> {
        let Program { source, state_bytes, most_steps } = Program::of(plan, slots)?;
        let columns = columns(plan, true);
        let count = (BUFFER_BYTES / state_bytes.max(4 * columns))
            .min(wanted.min(MOST_AT_ONCE as u64) as usize);
        let sums = size_of::<Column>() * columns * count.div_ceil(SLAB as usize);
        let buffers = [
            gpu.storage("job", size_of::<Job>())?,
            gpu.storage("states", state_bytes * count)?,
            gpu.storage("figures", 4 * columns * count)?,
            gpu.storage("sums", sums)?,
        ];
        let kernels = gpu.compile(&source, (4, 0), &ENTRIES);
        let (group, window) = (gpu.bind(&kernels, &buffers), gpu.window(sums.max(4 * count)));
        gpu.check().map(|()| Self {
            kernels,
            group,
            buffers,
            window,
            most_steps,
            most_at_once: count as u32,
        })
    }
}

/// Batches of replications, one batch at a time.
pub(crate) struct Replications {
    gpu: Arc<Gpu>,
    plan: Arc<Plan>,
    /// The most replications that are wanted in all.
    wanted: u64,
    slots: Vec<u32>,
    shader: Shader,
    job: Job,
    /// The steps of all invocations together in the next submission.
    effort: u64,
    pub work: DeviceWork,
}

fn fault(cause: String) -> Fault {
    Fault { time: 0, cause: Cause::Engine(cause) }
}

impl Replications {
    pub fn new(plan: &Arc<Plan>, seed: u64, wanted: u64) -> Result<Self, Fault> {
        let (gpu, slots) = (Gpu::shared().map_err(fault)?, first_slots(plan));
        let shader = Shader::new(&gpu, plan, &slots, wanted).map_err(fault)?;
        let (job, work) = (Job { seed: Streams::of_seed(seed), ..Job::default() }, gpu.work(false));
        Ok(Self { gpu, plan: Arc::clone(plan), wanted, slots, shader, job, effort: 1 << 16, work })
    }

    pub fn most_at_once(&self) -> u64 {
        self.shader.most_at_once.into()
    }

    /// Puts a batch at time 0.
    pub fn start(&mut self, batch: Range<u64>) {
        (self.job.first, self.job.count, self.job.is_fresh) =
            (batch.start, (batch.end - batch.start) as u32, 1);
    }

    fn dispatch(&self, passes: &[(usize, u32, u32)]) -> CommandEncoder {
        let (mut commands, shader) = (self.gpu.encoder(), &self.shader);
        self.gpu.queue.write_buffer(&shader.buffers[0], 0, bytes_of(&self.job));
        if self.job.is_fresh == 1 {
            commands.clear_buffer(&shader.buffers[1], 0, None);
        }
        let mut pass = commands.begin_compute_pass(&Default::default());
        pass.set_bind_group(0, &shader.group, &[]);
        for &(entry, x, y) in passes {
            pass.set_pipeline(&shader.kernels.pipelines[entry]);
            pass.dispatch_workgroups(x, y, 1);
        }
        drop(pass);
        commands
    }

    fn finish(
        &mut self,
        commands: CommandEncoder,
        (buffer, offset): (usize, usize),
        into: &mut [u8],
    ) -> Result<(), Fault> {
        self.work.submissions += 1;
        match buffer {
            0 => self.work.control_bytes += 2 * into.len() as u64,
            _ => self.work.account_bytes += into.len() as u64,
        }
        let source = (&self.shader.buffers[buffer], offset as u64);
        self.gpu.finish(commands, source, &self.shader.window, into).map_err(fault)
    }

    /// One submission towards `until`. It returns the number of replications that are not there yet,
    /// or `None` if they needed a roomier shader, which must start again.
    pub fn advance(&mut self, until: Tick) -> Result<Option<u32>, Fault> {
        let count = u64::from(self.job.count);
        self.job.until = until;
        self.job.steps = (self.effort / count).max(8).min(self.shader.most_steps.into()) as u32;
        let (mut report, start) = (Job::default(), Instant::now());
        let commands = self.dispatch(&[(0, self.job.count.div_ceil(WORKGROUP), 1)]);
        self.finish(commands, (0, 0), bytes_of_mut(&mut report))?;
        self.job.is_fresh = 0;
        self.work.steps += u64::from(self.job.steps);
        // Only those that are unfinished are known to have made all their steps.
        let (steps, time) = (u64::from(self.job.steps), start.elapsed());
        self.effort = match SUBMISSION.div_duration_f64(time) {
            share @ ..1.0 => (0.75 * share * (steps * count) as f64) as u64,
            _ if 2 * u64::from(report.unfinished) >= count => 2 * steps * count,
            _ => self.effort,
        };

        let (model, node) = (&self.plan.model, report.fault & 0xff_ffff);
        let transition = |t| model.transition_names.get(t);
        let beyond = ", which is beyond the device's limits";
        let cause = match report.fault >> 24 {
            0 => return Ok(Some(report.unfinished)),
            OUT_OF_SLOTS if self.slots[node as usize] < MOST_SLOTS => {
                self.slots[node as usize] = MOST_SLOTS.min(4 * self.slots[node as usize]);
                self.shader =
                    Shader::new(&self.gpu, &self.plan, &self.slots, self.wanted).map_err(fault)?;
                return Ok(None);
            }
            OUT_OF_SLOTS => format!(
                "transition `{}` has more than {MOST_SLOTS} timers at once{beyond}",
                transition(node)
            ),
            TOO_MANY_TOKENS => match node.checked_sub(model.tokens.len() as u32) {
                Some(t) => format!(
                    "transition `{}` has more than 2 billion timers at once{beyond}",
                    transition(t)
                ),
                None => format!(
                    "place `{}` has more than 2 billion tokens{beyond}",
                    model.place_names.get(node)
                ),
            },
            ENDLESS_INSTANT => format!(
                "an instant has more than 30,000 firings, the last of `{}`{beyond}; a loop may take no time",
                transition(node)
            ),
            _ => format!(
                "transition `{}`: its guard, weight, delay or a count has no proper value; the CPU can tell more",
                transition(node)
            ),
        };
        Err(Fault {
            time: self.plan.clock.long_delay(report.fault_time.into()),
            cause: Cause::Engine(cause),
        })
    }

    /// For each of the [`columns`], the sums of each slab of the batch; and at the last stop the firings.
    pub fn read(&mut self, time: f64, is_last: bool) -> Result<(Vec<Vec<Column>>, u64), Fault> {
        (self.job.time, self.job.is_last) = (time as f32, is_last.into());
        let (count, columns) = (self.job.count, columns(&self.plan, is_last));
        let slabs = count.div_ceil(SLAB);
        let commands =
            self.dispatch(&[(1, count.div_ceil(WORKGROUP), 1), (2, slabs, columns as u32)]);
        let (mut sums, mut report) =
            (vec![Column::default(); columns * slabs as usize], Job::default());
        self.finish(commands, (3, 0), cast_slice_mut(&mut sums))?;
        if is_last {
            self.finish(self.gpu.encoder(), (0, 0), bytes_of_mut(&mut report))?;
        }
        Ok((sums.chunks(slabs as usize).map(Vec::from).collect(), report.firings))
    }

    /// The values of a column as it was last read.
    pub fn values(&mut self, column: usize) -> Result<impl Iterator<Item = f64> + use<>, Fault> {
        let mut values = vec![0f32; self.job.count as usize];
        self.finish(
            self.gpu.encoder(),
            (2, 4 * column * values.len()),
            cast_slice_mut(&mut values),
        )?;
        Ok(values.into_iter().filter(|&value| value != UNDEFINED).map(f64::from))
    }
}
