//! The shell around a run: Ctrl-C, the time budget and the progress bar.

use std::io;
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use parapetri::Control;
use tokio::time::{Instant, interval_at, sleep};

use super::status::INTERRUPTED;

/// A run that is over sooner never shows a bar.
const FIRST_TICK: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(100);
const STEPS: f64 = 1000.0;

/// Does `work` on a thread of its own, and stops it through `control` when that is called for.
pub fn supervise<T: Send + 'static>(
    control: &Control,
    budget: Option<Duration>,
    show_progress: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(8 << 20)
        .build()?;
    runtime.block_on(async {
        // The bar draws nothing unless standard error is a terminal.
        let bar =
            if show_progress { ProgressBar::new(STEPS as u64) } else { ProgressBar::hidden() };
        bar.set_style(
            ProgressStyle::with_template("{bar:30} {percent:>2}%  {elapsed}  {msg}")
                .expect("it is well formed"),
        );
        let mut ticks = interval_at(Instant::now() + FIRST_TICK, TICK);
        let mut deadline = std::pin::pin!(sleep(budget.unwrap_or_default()));
        let mut interrupt = Box::pin(tokio::signal::ctrl_c());
        let (mut counting_down, mut listening) = (budget.is_some(), true);
        let mut first_interrupt: Option<Instant> = None;
        let mut worker = tokio::task::spawn_blocking(work);
        let outcome = loop {
            tokio::select! {
                outcome = &mut worker => break outcome,
                signal = &mut interrupt, if listening => {
                    interrupt = Box::pin(tokio::signal::ctrl_c());
                    listening = signal.is_ok();
                    if listening {
                        control.interrupt();
                        // A second Ctrl-C does not wait. Wrappers pass the first one on, so it may come twice.
                        if first_interrupt.get_or_insert_with(Instant::now).elapsed() > FIRST_TICK {
                            bar.finish_and_clear();
                            std::process::exit(INTERRUPTED.into());
                        }
                    }
                }
                () = &mut deadline, if counting_down => {
                    counting_down = false;
                    control.expire();
                }
                _ = ticks.tick() => show(&bar, control),
            }
        };
        bar.finish_and_clear();
        Ok(outcome.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic())))
    })
}

fn show(bar: &ProgressBar, control: &Control) {
    let progress = control.progress();
    let precision = progress.precision.filter(|precision| precision.is_finite());
    let precision =
        precision.map_or(String::new(), |precision| format!(", ±{:.3}% so far", 100.0 * precision));
    bar.set_position((progress.done * STEPS) as u64);
    bar.set_message(format!("{} firings{precision}", HumanCount(progress.firings)));
}
