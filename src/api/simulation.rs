//! What a user asks for.

use std::num::NonZero;
use std::sync::LazyLock;
use std::time::Duration;

use super::control::Control;
use super::engine::Engine;
use super::stopper::Stopper;
use crate::engine::cluster::Cluster;
use crate::net::Net;
use crate::plan::{Compilation, Conflict};

/// The threads that the machine can run at once. Asking takes a while, so it is done once.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// A sweep point's share of the budget. Once it has run for the `least` time, it is put off until
/// the other points are done if it looks like taking more than the `most`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TimeShare {
    pub least: Duration,
    pub most: Duration,
}

/// A job for the simulator: a net, what to find out, and how.
///
/// With [`until`](Self::until) it is a transient run, or several. Without, it
/// estimates the steady state.
///
/// ```
/// use parapetri::{Reader, Simulation};
///
/// let net = Reader::new().parse(
///     "place Up = 1, Down
///      transition Fail { delay exponential(rate = 0.01); in Up; out Down }",
/// )?;
/// let results = Simulation::new(&net)
///     .until(100.0)
///     .replications(10_000)
///     .measure("failed", "ever(#Down > 0)")
///     .confidence(0.999)
///     .run()?;
/// let (low, high) = results.measure("failed").and_then(|m| m.interval).unwrap();
/// assert!((low..high).contains(&(1.0 - (-1.0f64).exp())));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Simulation {
    pub(crate) net: Net,
    pub(crate) until: Option<f64>,
    pub(crate) replications: Option<u64>,
    pub(crate) steady: Vec<String>,
    pub(crate) precision: Option<f64>,
    pub(crate) confidence: f64,
    pub(crate) stopper: Stopper,
    pub(crate) measures: Vec<(String, String)>,
    pub(crate) grid: Vec<f64>,
    pub(crate) warmup: f64,
    pub(crate) window: bool,
    pub(crate) values: bool,
    /// Whether a sweep will pair its runs with those of another point.
    pub(crate) paired: bool,
    pub(crate) distributions: Vec<String>,
    pub(crate) quantiles: Vec<f64>,
    pub(crate) illustrated: bool,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) engine: Engine,
    pub(crate) compilation: Compilation,
    pub(crate) gpu: bool,
    pub(crate) threads: Option<usize>,
    pub(crate) seed: u64,
    pub(crate) risk: f64,
    pub(crate) conflict: Conflict,
    pub(crate) grain: Option<usize>,
    pub(crate) halo: Option<u32>,
    pub(crate) shortcuts: bool,
    pub(crate) message_work: Duration,
    pub(crate) budget: Option<Duration>,
    pub(crate) time_share: Option<TimeShare>,
    pub(crate) control: Option<Control>,
}

impl Simulation {
    /// A steady-state run for the net's own measures, with every option at its default.
    pub fn new(net: &Net) -> Self {
        Self {
            net: net.clone(),
            until: None,
            replications: None,
            steady: Vec::new(),
            precision: None,
            confidence: 0.95,
            stopper: Stopper::default(),
            measures: Vec::new(),
            grid: Vec::new(),
            warmup: 0.0,
            window: false,
            values: false,
            paired: false,
            distributions: Vec::new(),
            quantiles: vec![0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99],
            illustrated: false,
            cluster: None,
            engine: Engine::default(),
            compilation: Compilation::default(),
            gpu: false,
            threads: None,
            seed: 1,
            risk: 0.0,
            conflict: Conflict::default(),
            grain: None,
            halo: None,
            shortcuts: true,
            message_work: Duration::ZERO,
            budget: None,
            time_share: None,
            control: None,
        }
    }

    /// Makes it a transient run, up to and including `time`. With infinity, each replication goes on
    /// until every `first` measure has its value or the net is dead, which gives a mean time to failure.
    pub fn until(self, time: f64) -> Self {
        Self { until: Some(time), ..self }
    }

    /// Makes this many independent transient runs. With a [`precision`](Self::precision), at most
    /// this many.
    pub fn replications(self, count: u64) -> Self {
        Self { replications: Some(count), ..self }
    }

    /// Runs until this measure's steady-state interval is tight enough. It is the name of a
    /// measure, or a formula. If none is named, the run waits for all that have a steady state.
    pub fn steady(mut self, measure: impl Into<String>) -> Self {
        self.steady.push(measure.into());
        self
    }

    /// The half-width of an interval, relative to its estimate, to run for. In the steady state the
    /// default is 0.01. A transient run with a precision is replicated until it is reached.
    pub fn precision(self, precision: f64) -> Self {
        Self { precision: Some(precision), ..self }
    }

    /// The level of the intervals; 0.95 by default.
    pub fn confidence(self, confidence: f64) -> Self {
        Self { confidence, ..self }
    }

    /// The rule that ends a steady-state run.
    pub fn stopper(self, stopper: Stopper) -> Self {
        Self { stopper, ..self }
    }

    /// Adds a measure to the net's own.
    pub fn measure(mut self, name: impl Into<String>, formula: impl Into<String>) -> Self {
        self.measures.push((name.into(), formula.into()));
        self
    }

    /// Also reads the measures at these times of a transient run, which changes nothing else.
    ///
    /// ```
    /// use parapetri::{Reader, Simulation};
    ///
    /// let net = Reader::new().parse("transition Tick { delay constant(1) }; measure n = count(Tick)")?;
    /// let results = Simulation::new(&net).until(9.0).grid([2.5, 7.0]).run()?;
    /// assert!(results.grid.iter().map(|point| point.measures[0].value).eq([Some(2.0), Some(7.0)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn grid(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { grid: times.into_iter().collect(), ..self }
    }

    /// Leaves the start of a transient run, up to and including this time, out of the measures and
    /// the grid. Only `first` and `ever` still look at the whole run.
    pub fn warmup(self, time: f64) -> Self {
        Self { warmup: time, ..self }
    }

    /// Whether each time of the [`grid`](Self::grid) covers only the time since the one before.
    ///
    /// ```
    /// use parapetri::{Reader, Simulation};
    ///
    /// let net = Reader::new().parse("transition Tick { delay constant(1) }; measure n = count(Tick)")?;
    /// let results = Simulation::new(&net).until(9.0).grid([2.5, 7.0]).window(true).run()?;
    /// assert!(results.grid.iter().map(|point| point.measures[0].value).eq([Some(2.0), Some(5.0)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn window(self, window: bool) -> Self {
        Self { window, ..self }
    }

    /// Whether to keep each replication's [values](crate::Estimate::values), 20 million at most.
    pub fn values(self, values: bool) -> Self {
        Self { values, ..self }
    }

    /// Asks for the quantiles and a histogram of a measure over the replications. It is the name of
    /// a measure, or a formula.
    pub fn distribution(mut self, measure: impl Into<String>) -> Self {
        self.distributions.push(measure.into());
        self
    }

    /// The levels of those quantiles, in place of 0.01, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.99.
    pub fn quantiles(self, levels: impl IntoIterator<Item = f64>) -> Self {
        Self { quantiles: levels.into_iter().collect(), ..self }
    }

    /// Also keeps what a [`Page`](crate::Page) shows beyond the results: how the intervals closed
    /// in, and curves and histograms where none were asked for. It changes no figure.
    pub fn illustrated(self, illustrated: bool) -> Self {
        Self { illustrated, ..self }
    }

    /// Spreads the replications over the ranks of an MPI job, or if there are fewer of them than
    /// ranks, the blocks of each run. The results are those of one process.
    pub fn cluster(self, cluster: &Cluster) -> Self {
        Self { cluster: Some(cluster.clone()), ..self }
    }

    /// The engine.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// When the net is compiled to machine code. It changes no figure.
    pub fn compilation(self, compilation: Compilation) -> Self {
        Self { compilation, ..self }
    }

    /// Runs on a graphics device, which needs the cargo feature `gpu`.
    ///
    /// Replications get an invocation each, and agree with the CPU only statistically. A single
    /// run, or any on [`Engine::Lockstep`], has the CPU's results; it needs a net with discrete
    /// delays in which only arcs look at the marking.
    pub fn gpu(self, gpu: bool) -> Self {
        Self { gpu, ..self }
    }

    /// The most threads to use; by default, as many as the machine has cores.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The seed, 1 by default. One net and one seed give one answer.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Lets the protocol engine assume that no delay falls below this quantile of its distribution.
    /// If one does, the run is redone with less risk, so the results stay the same.
    /// A transition's own risk overrides this one.
    pub fn risk(self, risk: f64) -> Self {
        Self { risk, ..self }
    }

    /// How conflicts for tokens are settled.
    pub fn conflict(self, conflict: Conflict) -> Self {
        Self { conflict, ..self }
    }

    /// The nodes that a parallel engine puts into one task of its pool, and [`Engine::Blocks`] into
    /// one block. With 1, every process is scheduled by itself. By default there is a task for each
    /// thread, and a small net is one task.
    pub fn grain(self, nodes: usize) -> Self {
        Self { grain: Some(nodes), ..self }
    }

    /// Makes [`Engine::Blocks`] use halos, of this depth at first, even where they do not pay. By
    /// default it uses them where it has no lookahead, and picks their depth. It changes no figure.
    pub fn halo(self, depth: u32) -> Self {
        Self { halo: Some(depth), ..self }
    }

    /// Whether the protocol engine skips the handshake at places without a choice, as it does by default.
    pub fn shortcuts(self, shortcuts: bool) -> Self {
        Self { shortcuts, ..self }
    }

    /// Keeps the sender of each message busy for this long, 10 milliseconds at most, to study a
    /// machine on which messages cost more. It changes no result, and is off by default.
    pub fn message_work(self, work: Duration) -> Self {
        Self { message_work: work, ..self }
    }

    /// Stops after this much wall time, with what there is by then. A run towards a precision has
    /// a budget of two minutes by default; any other has none.
    pub fn budget(self, budget: Duration) -> Self {
        Self { budget: Some(budget), ..self }
    }

    /// Attaches a handle through which another thread can watch and stop the run.
    pub fn control(self, control: &Control) -> Self {
        Self { control: Some(control.clone()), ..self }
    }

    pub(crate) fn most_threads(&self) -> usize {
        self.threads.unwrap_or_else(|| self.cluster.as_ref().map_or_else(cores, Cluster::cores))
    }

    /// Whether each replication is an invocation on the device.
    pub(crate) fn replicates_on_device(&self) -> bool {
        let Self { gpu, engine, .. } = *self;
        gpu && (engine == Engine::Seq || (engine == Engine::Auto && self.most_replications() > 1))
    }

    /// The replications that it makes, unless a precision is reached first.
    pub(crate) fn most_replications(&self) -> u64 {
        let is_open = self.until.and(self.precision).is_some();
        self.replications.unwrap_or(if is_open { u64::MAX } else { 1 })
    }
}
