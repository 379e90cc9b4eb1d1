//! The `lockstep` engine on a graphics device.
//!
//! The marking, the firings under way, the conflicts and the clock are all on the device. The host
//! submits many cycles of passes at once, and reads back only a status. The accounts come back
//! when the run has reached the time that was asked for, and now and then on the way.

mod cycle;
mod device_net;
mod regions;

use std::mem::offset_of;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytemuck::{bytes_of, bytes_of_mut, cast_slice, cast_slice_mut};
use wgpu::{BindGroup, Buffer, CommandEncoder};

use super::device::{BEYOND_LIMITS, Gpu};
use crate::engine::{DeviceWork, Run};
use crate::kernel::fault::{Cause, Fault};
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, short};
use crate::plan::stream::Streams;
use cycle::Domain;
pub(crate) use device_net::Image;
use device_net::{DeviceFlow, FAR, MOST_SLOTS, NONE, STATE_BYTES, Status};

/// As in common.wgsl.
const WORKGROUP: u32 = 64;
const WAIT: u32 = 3;
const OUT_OF_SLOTS: u32 = 1;
const TOO_MANY_TOKENS: u32 = 2;
const TOO_MANY_FIRINGS: u32 = 3;

/// Which of a transition's three accounts, as in common.wgsl.
const BEGUN: usize = 0;
const CEASED: usize = 1;
const FIRED: usize = 2;

const WORKGROUPS_IN_A_ROW: u32 = 1 << 15;
/// Drivers end a submission that takes seconds, so one aims at this.
const SUBMISSION: Duration = Duration::from_millis(40);
const MOST_CYCLES: u32 = 1024;
/// The accounts come back about this often.
const READ_INTERVAL: Duration = Duration::from_secs(2);
/// An instant that takes more cycles than this, beyond one for each transition, is taken to be endless.
const CYCLES_PER_INSTANT: u64 = 20_000;

struct Buffers {
    group: BindGroup,
    status: Buffer,
    places: Buffer,
    flows: Buffer,
    /// Those that are all zeros at time 0.
    zeroed: [Buffer; 2],
    status_staging: Buffer,
    flows_staging: Buffer,
}

impl Buffers {
    fn new(gpu: &Gpu, firing: Firing, net: &Image, work: &mut DeviceWork) -> Result<Self, String> {
        let [transitions, lists] =
            [("transitions", cast_slice(&net.transitions)), ("arcs", cast_slice(&net.lists))].map(
                |(what, bytes): (_, &[u8])| {
                    work.setup_bytes += bytes.len() as u64;
                    gpu.storage(what, bytes.len())
                        .inspect(|buffer| gpu.queue.write_buffer(buffer, 0, bytes))
                },
            );
        let flow_bytes = net.flows * size_of::<DeviceFlow>();
        let all = [
            transitions?,
            lists?,
            gpu.storage("status", size_of::<Status>())?,
            gpu.storage("places", size_of_val(&net.places[..]))?,
            gpu.storage("states", net.transitions.len() * STATE_BYTES)?,
            gpu.storage("firings under way", 4 * net.slots)?,
            gpu.storage("accounts", flow_bytes)?,
        ];
        let group = gpu.bind(cycle::shader(gpu, firing), &all);
        let [_, _, status, places, states, slots, flows] = all;
        let (status_staging, flows_staging) =
            (gpu.staging(size_of::<Status>()), gpu.staging(flow_bytes));
        Ok(Self {
            group,
            status,
            places,
            flows,
            zeroed: [states, slots],
            status_staging,
            flows_staging,
        })
    }

    /// Puts the device at time 0, and returns the bytes that this has sent to it.
    fn reset(&self, gpu: &Gpu, net: &Image, status: &Status, commands: &mut CommandEncoder) -> u64 {
        let places: &[u8] = cast_slice(&net.places);
        gpu.queue.write_buffer(&self.status, 0, bytes_of(status));
        gpu.queue.write_buffer(&self.places, 0, places);
        self.zeroed.iter().chain([&self.flows]).for_each(|x| commands.clear_buffer(x, 0, None));
        (size_of::<Status>() + places.len()) as u64
    }

    fn encode_cycles(
        &self,
        gpu: &Gpu,
        firing: Firing,
        net: &Image,
        cycles: u32,
        commands: &mut CommandEncoder,
    ) {
        let (pipelines, domains) = (&cycle::shader(gpu, firing).pipelines, cycle::domains(firing));
        let mut pass = commands.begin_compute_pass(&Default::default());
        pass.set_bind_group(0, &self.group, &[]);
        for (pipeline, domain) in (0..cycles).flat_map(|_| pipelines.iter().zip(domains)) {
            let groups = match domain {
                Domain::Transitions => (net.transitions.len() as u32).div_ceil(WORKGROUP),
                Domain::Places => (net.places.len() as u32).div_ceil(WORKGROUP),
                Domain::Clock => 1,
            };
            pass.set_pipeline(pipeline);
            pass.dispatch_workgroups(
                groups.min(WORKGROUPS_IN_A_ROW),
                groups.div_ceil(WORKGROUPS_IN_A_ROW),
                1,
            );
        }
    }
}

pub(crate) struct DeviceRun {
    gpu: Arc<Gpu>,
    plan: Arc<Plan>,
    net: Image,
    streams: Streams,
    stop: Arc<AtomicBool>,
    buffers: Option<Buffers>,
    /// As last read, or `None` while the device is not at this run's time 0 yet.
    status: Option<Status>,
    /// The cycles of the next submission, and those since the clock last moved.
    cycles: u32,
    stalled: u64,
    /// The accounts at `reached`.
    flows: Vec<DeviceFlow>,
    reached: Tick,
    firings: u64,
    death: Option<Tick>,
    work: DeviceWork,
}

impl DeviceRun {
    /// Soon after `stop` is set, a call of [`Run::advance`] returns.
    pub fn new(
        gpu: Arc<Gpu>,
        plan: Arc<Plan>,
        net: Image,
        streams: Streams,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            work: gpu.work(true),
            flows: vec![DeviceFlow::default(); net.flows],
            gpu,
            plan,
            net,
            streams,
            stop,
            buffers: None,
            status: None,
            cycles: 4,
            stalled: 0,
            reached: 0,
            firings: 0,
            death: None,
        }
    }

    /// One submission towards `until`, from time 0 if the run has not begun. Returns the status after it.
    fn submit(&mut self, until: u32) -> Result<Status, String> {
        let Self { gpu, net, work, .. } = self;
        let buffers = match &mut self.buffers {
            Some(buffers) => buffers,
            none => none.insert(Buffers::new(gpu, self.plan.model.firing, net, work)?),
        };
        let mut commands = gpu.encoder();
        let before = self.status.unwrap_or_else(|| {
            let status = net.status(self.streams, until);
            work.setup_bytes += buffers.reset(gpu, net, &status, &mut commands);
            work.steps += 1;
            status
        });
        if before.until != until {
            gpu.queue.write_buffer(
                &buffers.status,
                offset_of!(Status, until) as u64,
                bytes_of(&until),
            );
            work.control_bytes += 4;
        }
        buffers.encode_cycles(gpu, self.plan.model.firing, net, self.cycles, &mut commands);
        let mut status = Status::default();
        let start = Instant::now();
        gpu.submit_and_read(
            commands,
            &buffers.status,
            0,
            &buffers.status_staging,
            bytes_of_mut(&mut status),
        )?;

        work.submissions += 1;
        work.control_bytes += size_of::<Status>() as u64;
        work.steps += u64::from(status.steps.wrapping_sub(before.steps));
        self.stalled = if status.now == before.now && status.phase != WAIT {
            self.stalled + u64::from(self.cycles)
        } else {
            0
        };
        self.cycles = match start.elapsed() {
            took if status.phase == WAIT || took > SUBMISSION => (self.cycles * 3 / 4).max(2),
            _ => (2 * self.cycles).min(MOST_CYCLES),
        };
        Ok(*self.status.insert(status))
    }

    /// Returns the status once the device has got to `until`, or to the end of an earlier instant.
    fn run_towards(&mut self, mut until: u32) -> Result<Status, String> {
        let (start, plan) = (Instant::now(), Arc::clone(&self.plan));
        loop {
            let status = self.submit(until)?;
            let transition = || {
                plan.model.transition_names.iter().nth(status.culprit as usize).unwrap_or_default()
            };
            let beyond = match status.fault {
                0 if self.stalled > CYCLES_PER_INSTANT + self.net.transitions.len() as u64 => {
                    format!(
                        "an instant has not ended after {} cycles of passes; a loop may take no time",
                        self.stalled
                    )
                }
                0 if status.phase == WAIT => return Ok(status),
                0 => {
                    let is_due =
                        start.elapsed() > READ_INTERVAL || self.stop.load(Ordering::Relaxed);
                    // The accounts that are read must not be older than those before.
                    if is_due && u64::from(status.now) > self.reached / self.net.grid {
                        until = status.now;
                    }
                    continue;
                }
                OUT_OF_SLOTS if self.net.widen(status.culprit) => {
                    tracing::debug!(
                        transition = transition(),
                        "out of slots; starting again with more"
                    );
                    (self.buffers, self.status) = (None, None);
                    continue;
                }
                OUT_OF_SLOTS => format!(
                    "transition `{}` has more than {MOST_SLOTS} different firings or timers under way",
                    transition()
                ),
                TOO_MANY_TOKENS => format!(
                    "place `{}` has more than 4 billion tokens",
                    plan.model.place_names.get(status.culprit)
                ),
                TOO_MANY_FIRINGS => format!("transition `{}` has too many firings", transition()),
                _ => format!(
                    "too many firings follow at once from one near transition `{}`; a loop may take no time",
                    transition()
                ),
            };
            return Err(format!("{beyond}{BEYOND_LIMITS}"));
        }
    }

    fn advance_and_read(&mut self, until: Tick) -> Result<(), String> {
        let (grid, last) = (self.net.grid, FAR - 1);
        let units = (until / grid).min(last.into()) as u32;
        // With nothing to do before `until`, the accounts stand as they are.
        let status = match self.status.filter(|status| status.next > units) {
            Some(status) => status,
            None => {
                let status = self.run_towards(units)?;
                let buffers = self.buffers.as_ref().expect("a submission has made them");
                self.gpu.submit_and_read(
                    self.gpu.encoder(),
                    &buffers.flows,
                    0,
                    &buffers.flows_staging,
                    cast_slice_mut(&mut self.flows),
                )?;
                self.work.submissions += 1;
                self.work.account_bytes += size_of_val(&self.flows[..]) as u64;
                self.firings =
                    self.plan.model.transition_numbers().map(|t| self.tally(t).ends.count).sum();
                status
            }
        };
        if status.next == FAR && until / grid > last.into() {
            return Err(format!(
                "the run has more than {last} multiples of the time step that all its delays share{BEYOND_LIMITS}"
            ));
        }
        self.reached = if status.next > units { until } else { u64::from(status.now) * grid };
        self.death = (status.next == NONE).then_some(u64::from(status.last_event) * grid);
        Ok(())
    }

    fn flow(&self, account: usize) -> Flow {
        let DeviceFlow { count, times } = self.flows[account];
        Flow::new(count, u128::from(times) * u128::from(self.net.grid))
    }
}

impl Run for DeviceRun {
    fn restart(&mut self, streams: Streams) {
        self.flows.fill(DeviceFlow::default());
        self.streams = streams;
        self.status = None;
        self.reached = 0;
        self.firings = 0;
        self.death = None;
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let until = short(until);
        self.advance_and_read(until).map_err(|cause| {
            let time = self.status.map_or(0, |status| u64::from(status.now) * self.net.grid);
            Fault { time: time.into(), cause: Cause::Engine(cause) }
        })
    }

    fn device(&self) -> Option<DeviceWork> {
        Some(self.work.clone())
    }
}

impl Ledger for DeviceRun {
    fn now(&self) -> Tick {
        self.reached
    }

    fn tally(&self, transition: u32) -> Tally {
        let fired = self.flow(3 * transition as usize + FIRED);
        match self.plan.model.firing {
            Firing::Hold => self.busy(transition),
            Firing::Race => Tally { starts: fired, ends: fired },
        }
    }

    fn busy(&self, transition: u32) -> Tally {
        Tally {
            starts: self.flow(3 * transition as usize + BEGUN),
            ends: self.flow(3 * transition as usize + CEASED),
        }
    }

    fn arc(&self, account: u32) -> Flow {
        self.flow(3 * self.plan.model.transitions.len() + account as usize)
    }

    fn watch(&self, _: u32) -> WatchReading {
        unreachable!("a net with a watch has no image")
    }

    fn firings(&self) -> u64 {
        self.firings
    }

    fn death(&self) -> Option<Tick> {
        self.death
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::clock::TimeRange;
    use crate::{Conflict, Reader};

    #[test]
    fn a_lost_device_ends_the_run_with_an_error() {
        let model = Reader::new().parse("transition Tick { delay constant(1) }").unwrap().model;
        let plan = Arc::new(Plan::new(model, &[], Conflict::Weighted, TimeRange::default()));
        let (gpu, net) = (Arc::new(Gpu::open().unwrap()), Image::of(&plan).unwrap());
        let mut run = DeviceRun::new(
            Arc::clone(&gpu),
            Arc::clone(&plan),
            net,
            Streams::new(1, 0),
            Arc::default(),
        );
        run.advance(plan.clock.long_delay(5.0)).unwrap();
        assert_eq!(run.firings(), 5);
        gpu.device.destroy();
        let error = run.advance(plan.clock.long_delay(9.0)).unwrap_err().describe(&plan);
        assert!(error.contains("the device") && error.contains("was lost"), "{error}");
    }
}
